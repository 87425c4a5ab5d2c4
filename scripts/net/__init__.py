"""The parts of compare_commits.py."""
