"""A module or a folder for each tab, and what they share."""
