"""Back ends: each runs the same named stages, on its own hardware."""
