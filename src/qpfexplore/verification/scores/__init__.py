"""Scoring rules, and the sums that every score is made from."""
