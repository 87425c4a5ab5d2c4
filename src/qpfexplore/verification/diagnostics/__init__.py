"""One fit or one case, opened up."""
