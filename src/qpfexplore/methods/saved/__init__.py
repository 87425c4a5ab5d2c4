"""Models that are fitted once, saved, and applied to later forecasts."""
