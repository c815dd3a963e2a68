"""What an interval needs of a sample, and the inversion of its error model."""
