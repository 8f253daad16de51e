"""Chooses the noise level and the weight from the image."""
