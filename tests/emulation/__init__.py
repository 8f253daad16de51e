"""Runs the real CUDA kernels on the CPU, behind a strict stand-in for CuPy."""
