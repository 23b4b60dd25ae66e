"""From points to a surface."""
