"""Vectors that the compiler would not find itself. This knows the processor, and no statistics."""
