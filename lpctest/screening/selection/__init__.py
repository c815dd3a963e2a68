"""Choose features that add to each other."""
