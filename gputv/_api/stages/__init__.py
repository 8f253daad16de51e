"""The second stages that ``refine`` and ``debias`` ask for. Each takes whole images, in floats."""
