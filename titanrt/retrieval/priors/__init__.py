"""Priors, and the state vector that they define."""
