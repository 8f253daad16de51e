"""Exact solves of images that do not fit in memory, in tiles that Dask schedules."""
