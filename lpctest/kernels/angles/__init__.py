"""Distances and angles between rows, and the matrices that hold them."""
