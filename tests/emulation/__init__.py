"""Real CuPy over a mock driver with two devices, whose memory is the host's.

gputv's kernels run through a host shim, and NumPy supplies the values that CuPy's own would compute.
"""
