"""`Image`, and what its axes, its geometry and its values mean. Nothing here knows a file format."""
