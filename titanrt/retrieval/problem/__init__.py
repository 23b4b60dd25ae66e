"""Measurements, their noise, and the posterior that joins them to a model."""
