"""The one solver layer. ``docs/vocabulary.md`` is the key to its names."""
