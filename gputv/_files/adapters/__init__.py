"""One module for each format, which `formats` imports when a file needs it. `adapter` has their contract."""
