"""Turns the arguments of a call into a `Request`, or into an error that names the cause."""
