"""Simulations of size, coverage and power."""
