"""Which earlier cases train each forecast."""
