"""Confidence intervals of scores and of their differences."""
