"""Exact quantum spectra on isotropic potentials, their classical limits, and the ratio of the two."""
