"""Scenarios: members that are dealt out so that they can be added up over places and leads."""
