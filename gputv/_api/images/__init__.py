"""Turns a call on an `Image`, or on an array with named axes, into calls on plain arrays."""
