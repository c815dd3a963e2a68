"""Tests and intervals, written once against the `Geometry` protocol."""
