"""Scores of an event, which is an amount that reaches a threshold: for the QPF itself, and for forecast chances."""
