"""Step sizes, and how they grow."""
