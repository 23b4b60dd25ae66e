"""Optimal estimation and sampling, for any whitened least-squares problem."""
