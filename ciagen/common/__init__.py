"""Plumbing that both packages share: errors, files, text, kernels and workers."""
