"""A few nodes that stand for a line-by-line calculation."""
