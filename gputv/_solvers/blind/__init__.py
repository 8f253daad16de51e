"""Estimates the PSF of a picture, and judges the estimate. It runs on the host, on a window at a time."""
