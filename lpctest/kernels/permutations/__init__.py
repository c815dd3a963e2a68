"""Permutations, and the statistics of many at once."""
