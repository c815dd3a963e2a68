"""Many kinds of difference between two classes. Each takes rows that are alike, and a strength from 0 up."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import counts, embeddings
from benchmarks.calibration.common import arcene

Generator = np.random.Generator
Base = Callable[[Generator, int, int], np.ndarray]
Change = Callable[[Generator, np.ndarray, float], np.ndarray]


def _contaminated(rng: Generator, n: int, p: int) -> np.ndarray:
    return rng.normal(size=(n, p)) * np.where(rng.random((n, 1)) < 0.05, 30, 1)


def _factors(rng: Generator, n: int, p: int) -> np.ndarray:
    """Neighbouring columns are correlated at about 0.7."""
    x = rng.normal(size=(n, p + 3))
    return (x[:, 3:] + x[:, 2:-1] + x[:, 1:-2] + x[:, :-3]) / 2


BASES: dict[str, Base] = {
    "Gaussian": lambda rng, n, p: rng.normal(size=(n, p)),
    "correlated": _factors,
    "Cauchy": lambda rng, n, p: rng.standard_cauchy((n, p)),
    "multivariate t₂": lambda rng, n, p: rng.normal(size=(n, p)) / np.sqrt(rng.chisquare(2, (n, 1)) / 2),
    "log-normal": lambda rng, n, p: rng.lognormal(size=(n, p)),
    "5% outliers": _contaminated,
    "counts": lambda rng, n, p: rng.poisson(np.geomspace(0.3, 10, p) * rng.gamma(2, 0.5, (n, p))).astype(float),
}


def _few(x: np.ndarray) -> np.ndarray:
    """Every tenth column."""
    return np.arange(x.shape[1]) % 10 == 0


def _split(rng: Generator, x: np.ndarray, strength: float) -> np.ndarray:
    """Towards two clusters, with each column's mean and variance as they were."""
    share = min(strength, 0.99)
    return np.sqrt(1 - share) * x + np.sqrt(share) * rng.choice([-1, 1], (len(x), 1))


def _correlation(rng: Generator, x: np.ndarray, strength: float) -> np.ndarray:
    share = min(strength, 0.99)
    return np.sqrt(1 - share) * x + np.sqrt(share) * rng.normal(size=(len(x), 1))


def _skewness(rng: Generator, x: np.ndarray, strength: float) -> np.ndarray:
    """Gamma noise of mean 0 and variance 1, whose skewness is three times the strength."""
    shape = (2 / 3 / strength) ** 2
    return (rng.gamma(shape, size=x.shape) - shape) / np.sqrt(shape)


def _more_counts(rng: Generator, x: np.ndarray, strength: float) -> np.ndarray:
    return x + rng.poisson(strength * x) * (np.arange(x.shape[1]) % 4 == 0)


def _dispersion(rng: Generator, x: np.ndarray, strength: float) -> np.ndarray:
    """Each count is dropped or enlarged, with its mean as it was."""
    kept = 1 / (1 + strength)
    return np.floor(x / kept + rng.random(x.shape)) * (rng.random(x.shape) < kept)


def _some_rows(rng: Generator, x: np.ndarray, strength: float) -> np.ndarray:
    """A share of the rows lie three deviations off in every tenth column."""
    return x + 3 * (rng.random((len(x), 1)) < strength) * _few(x)


CHANGES: dict[str, Change] = {
    "shift": lambda rng, x, strength: x + strength,
    "shift in a few columns": lambda rng, x, strength: x + strength * _few(x),
    "scale": lambda rng, x, strength: x * (1 + strength),
    "scale in a few columns": lambda rng, x, strength: x * (1 + strength * _few(x)),
    "split": _split,
    "correlation": _correlation,
    "skewness": _skewness,
    "some rows move": _some_rows,
    "more outliers": lambda rng, x, strength: x * np.where(rng.random((len(x), 1)) < strength, 4, 1),
    "higher counts": _more_counts,
    "dispersion": _dispersion,
    "stretch about the mean": lambda rng, x, strength: x + strength * (x - x.mean(axis=0)),
    "shuffle some columns": lambda rng, x, strength: np.where(
        rng.random(x.shape[1]) < strength, rng.permuted(x, axis=0), x
    ),
    "raise a few columns": lambda rng, x, strength: x * (1 + strength * _few(x)),
}

# The kind that a table files it under, the change, the rows, and the numbers of columns.
SIMULATED = [
    ("Shift", "shift", "Gaussian", (1, 5, 50, 500)),
    ("Shift", "shift", "correlated", (50,)),
    ("Shift", "shift in a few columns", "Gaussian", (10, 200)),
    ("Shift, heavy tails", "shift", "Cauchy", (1, 5, 50)),
    ("Shift, heavy tails", "shift", "multivariate t₂", (5, 200)),
    ("Shift, heavy tails", "shift", "log-normal", (20,)),
    ("Spread", "scale", "Gaussian", (1, 5, 50, 500)),
    ("Spread", "scale", "Cauchy", (5, 50)),
    ("Spread", "scale in a few columns", "Gaussian", (20,)),
    ("Split or shape", "split", "Gaussian", (1, 5, 50)),
    ("Split or shape", "skewness", "Gaussian", (1, 10)),
    ("Correlation", "correlation", "Gaussian", (2, 5, 50, 500)),
    ("Counts", "higher counts", "counts", (10, 200)),
    ("Counts", "dispersion", "counts", (1, 50)),
    ("Outliers", "shift", "5% outliers", (5, 100)),
    ("Outliers", "more outliers", "Gaussian", (10,)),
    ("Outliers", "some rows move", "Gaussian", (30,)),
]
PLANTED = [
    ("raise a few columns", "blood cells"),
    ("dispersion", "ARCENE"),
    ("raise a few columns", "ARCENE"),
    ("stretch about the mean", "embeddings"),
    ("shift in a few columns", "embeddings"),
    ("shuffle some columns", "blood cells"),
]


def real_rows(name: str, folder: Path | None) -> np.ndarray | None:
    """At most 500 of the columns. None if the folder lacks the data."""
    if name == "blood cells":
        return counts.blood_cells()[0][:, :500].toarray().astype(float)
    if name == "ARCENE":
        return arcene(folder)[0][:, :500] if folder and (folder / "arcene").exists() else None
    return embeddings.load(folder)[0].astype(float) if folder and (folder / "embeddings.npz").exists() else None
