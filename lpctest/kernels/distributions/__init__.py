"""The arithmetic of null distributions."""
