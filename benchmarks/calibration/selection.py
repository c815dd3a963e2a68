"""Accuracy after selecting features inside a cross-validation, on real data."""

import itertools
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from benchmarks import embeddings, peers
from benchmarks.calibration.common import arcene, run_cells
from benchmarks.counts import blood_cells
from benchmarks.pages import fill, markdown_table

SIZES = (5, 10, 20)
FOLDS = 5
METHODS = {
    "`select`": lambda x, y, k: lpctest.select(x, y, k).index,
    "Top of `screen`": lambda x, y, k: np.argsort(lpctest.screen(x, y, method=None)["rank"].to_numpy())[:k],
    "mRMR": peers.mrmr,
}
Rows = list[dict[str, Any]]


def _load(name: str, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    from sklearn import datasets

    if name == "Blood cells":
        x, y = blood_cells()
        return x.toarray(), y
    if name in ("ARCENE", "Docstring embeddings"):
        return (arcene if name == "ARCENE" else embeddings.load)(folder)
    return (datasets.load_digits if name == "Digits" else datasets.load_breast_cancer)(return_X_y=True)


def fold_cell(_: np.random.Generator, name: str, fold: int, folder: Path) -> Rows:
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    warnings.simplefilter("ignore")
    (x, y), rows = _load(name, folder), []
    train, test = list(StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(x, y))[fold]
    models = {
        "logistic": make_pipeline(StandardScaler(), LogisticRegression(max_iter=500)),
        "forest": RandomForestClassifier(random_state=0),
    }
    for method, choose in METHODS.items():
        order = np.asarray(choose(x[train], y[train], max(SIZES)))  # each is greedy, so a shorter list starts this one
        for k, (kind, model) in itertools.product(SIZES, models.items()):
            accuracy = model.fit(x[train][:, order[:k]], y[train]).score(x[test][:, order[:k]], y[test])
            rows.append(
                {"data": name, "fold": fold, "method": method, "k": k, "classifier": kind, "accuracy": accuracy}
            )
    return rows


def run(folder: Path | None) -> dict[str, pd.DataFrame]:
    names = ["Blood cells", "Digits", "Breast cancer"] + ["ARCENE"] * bool(folder)
    names += ["Docstring embeddings"] * bool(folder and (folder / "embeddings.npz").exists())
    cells = list(itertools.product(names, range(FOLDS)))
    return {"selection": run_cells(partial(fold_cell, folder=folder), cells, "selection")}


def report(results: dict[str, pd.DataFrame]) -> None:
    table = results["selection"].pivot_table("accuracy", "data", "method", sort=False)[list(METHODS)]
    table.loc["**Mean**"] = table.mean()
    rows = [[name, *(f"{value:.3f}" for value in values)] for name, values in table.iterrows()]
    fill("screening.md", "selection", markdown_table(["Data", *METHODS], rows))
