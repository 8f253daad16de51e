"""Methods for any saddle-point problem, as array code that runs on NumPy and on CuPy."""
