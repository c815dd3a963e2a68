"""Point estimates and closed forms."""
