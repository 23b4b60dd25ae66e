"""From named parameters to radiances and their Jacobians."""
