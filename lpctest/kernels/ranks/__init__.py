"""Single columns: sorts, and the scans that follow them."""
