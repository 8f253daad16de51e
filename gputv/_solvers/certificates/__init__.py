"""How far a point is from the least energy: proven gaps, and a residual where there is none."""
