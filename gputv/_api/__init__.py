"""From the arguments of a call to fields and energies, and back to an array."""
