"""Numerical checks of "Measuring Feature-Label Dependence Using Projection Correlation Statistic"."""
