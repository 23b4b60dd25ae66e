"""Numerical tools that a command needs at once."""
