"""The array form of every stage. Each module mirrors the header of its name in ``kernels/pixel``."""
