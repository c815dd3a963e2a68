"""What is tested: the contrasts, the terms that are adjusted for, and what may be exchanged."""
