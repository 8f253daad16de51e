"""Estimates the noise of an image: its level, its spectrum, and how it varies with brightness."""
