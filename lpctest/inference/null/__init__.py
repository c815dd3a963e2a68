"""The statistic under independence. Start at `rule.py`, which chooses among the rest."""
