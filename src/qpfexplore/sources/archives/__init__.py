"""Zarr archives, read chunk by chunk: name, open, plan, fetch."""
