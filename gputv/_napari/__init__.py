"""The napari plugin. It turns layers and controls into calls of the verbs, and solves nothing itself."""
