"""The public functions. Data comes first; settings are keywords."""
