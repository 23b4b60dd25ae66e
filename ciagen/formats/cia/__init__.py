"""Readers and writers of CIA tables."""
