"""Checks a segment of the path against all of X, however it was solved."""
