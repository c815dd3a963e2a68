"""The statistic under independence. Start at `decide.py`, which chooses among the rest."""
