"""Splits a checked call into solves, runs them in memory or in tiles, and gathers the result."""
