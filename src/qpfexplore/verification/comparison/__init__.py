"""Which method is better, and whether the record can tell."""
