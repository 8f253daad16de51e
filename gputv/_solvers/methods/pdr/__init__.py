"""Preconditioned Douglas-Rachford. ``iteration.py`` has the equations, and ``method.py`` starts them."""
