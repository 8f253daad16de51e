"""Reads and writes image files, keeping what they say about themselves."""
