"""Bytes to tables, Datasets and GRIB messages. Nothing here knows what they mean."""
