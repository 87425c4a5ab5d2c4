"""What every tab stands in: the data, a visitor's choices, the sidebar and the address."""
