"""The commands that make surfaces."""
