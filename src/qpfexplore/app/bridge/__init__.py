"""All that reaches into Bokeh's models or works around Panel. Check it first after an upgrade of either."""
