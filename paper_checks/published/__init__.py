"""The figures of the paper's Tables 1 to 4, as printed."""

from pathlib import Path

import pandas as pd


def published(number: int) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name(f"table{number}.csv"))
