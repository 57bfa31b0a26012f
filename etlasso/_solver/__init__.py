"""Joins the walk's parts, and offers them to the selection in the caller's units."""
