"""Readers of line lists, and of tables of aerosols, gases and line shapes."""
