"""Figures of fits' results."""
