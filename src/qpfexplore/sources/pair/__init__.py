"""Bring forecasts and observations to the same periods and places."""
