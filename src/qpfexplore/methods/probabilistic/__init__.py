"""The built-in methods that forecast a whole distribution."""
