"""Results kept beneath the public functions, by the content of the cases, the settings and the code's version."""
