"""The public fits: the path, the stages, error control and the criteria."""
