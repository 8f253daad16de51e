"""Denoising in one pass over a large image.

Influence decays quickly, so a tile with a small halo is solved to the end on its own. Its image and its dual
are joined with its neighbours', and the certificate judges that joined pair. So the gap is a proof, whatever
the halo was. ``docs/large-images.md`` has the method.
"""
