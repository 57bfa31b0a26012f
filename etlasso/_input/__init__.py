"""Turns what the caller gave into a problem, or refuses it."""
