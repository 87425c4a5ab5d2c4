"""The quality of the QPF itself, and of its predictors."""
