"""The second stage of ``refine=True``: shrinkage in shifted cosine blocks, with a solve as its pilot."""
