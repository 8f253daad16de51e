"""Saddle-point problems as array code: a caller's own, and the built-in ones in that form."""
