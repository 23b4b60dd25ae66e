"""The estimators of Finenko et al. 2022, kept as an independent check."""
