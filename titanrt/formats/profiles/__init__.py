"""Readers and writers of atmospheres."""
