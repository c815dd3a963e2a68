"""Formulas that stand in for relabellings. docs/mathematics.md derives each."""
