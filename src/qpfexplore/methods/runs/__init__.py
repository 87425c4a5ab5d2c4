"""Running methods over cases, out of sample."""
