"""The commands that make and export tables."""
