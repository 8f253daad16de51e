"""Reruns the experiments of the five papers, on similar public images."""
