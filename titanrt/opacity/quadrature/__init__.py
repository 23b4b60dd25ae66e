"""The wavenumbers at which spectra are computed, and their weights."""
