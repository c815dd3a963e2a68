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
    "t₃": lambda rng, n, p: rng.standard_t(3, (n, p)),
    "uniform": lambda rng, n, p: rng.uniform(-1.7, 1.7, (n, p)),
    "unlike units": lambda rng, n, p: rng.normal(size=(n, p)) * np.geomspace(1, 30, p),
    "three clusters": lambda rng, n, p: rng.normal(size=(n, p)) + 4 * np.eye(3, p)[rng.integers(3, size=n)],
    "sparse counts": lambda rng, n, p: rng.poisson(0.2 * rng.lognormal(0, 0.5, (n, 1)), (n, p)).astype(float),
    "5% outliers": _contaminated,
    "counts": lambda rng, n, p: rng.poisson(np.geomspace(10, 0.3, p) * rng.gamma(2, 0.5, (n, p))).astype(float),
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


def _chain(rng: Generator, x: np.ndarray, strength: float) -> np.ndarray:
    """Each column takes on some of the one before. An equal share correlates them most."""
    share = min(strength, 1.0)
    return (x + share * np.roll(x, 1, axis=1)) / np.hypot(1, share)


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
    "shift and scale": lambda rng, x, strength: x * (1 + strength / 2) + strength,
    "wider and narrower columns": lambda rng, x, strength: x * (1 + strength) ** (np.arange(x.shape[1]) % 2 * 2 - 1),
    "neighbours correlate": _chain,
    "heavier tails": lambda rng, x, strength: x * rng.lognormal(-(strength**2), strength, x.shape),
    "dropouts": lambda rng, x, strength: x * (rng.random(x.shape) > strength),
}

# The kind that a table files it under, the change, the rows, and the numbers of columns.
_SIMULATED = [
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
# With real rows, the number of columns is that of the data.
_PLANTED = [
    ("Real data", "scale in a few columns", "blood cells", (0,)),
    ("Real data", "dispersion", "ARCENE", (0,)),
    ("Real data", "scale in a few columns", "ARCENE", (0,)),
    ("Real data", "stretch about the mean", "embeddings", (0,)),
    ("Real data", "shift in a few columns", "embeddings", (0,)),
    ("Real data", "shuffle some columns", "blood cells", (0,)),
]
SEEN = _SIMULATED + _PLANTED  # one constant of the neighbours' view was chosen on these
FRESH = [  # and these were written down afterwards
    ("Shift", "shift", "uniform", (3, 100)),
    ("Shift", "shift in a few columns", "unlike units", (20,)),
    ("Shift", "shift", "three clusters", (8,)),
    ("Shift, heavy tails", "shift", "t₃", (2, 30)),
    ("Spread", "shift and scale", "t₃", (1, 15)),
    ("Spread", "wider and narrower columns", "Gaussian", (4, 100)),
    ("Spread", "scale", "correlated", (300,)),
    ("Split or shape", "split", "t₃", (20,)),
    ("Split or shape", "heavier tails", "Gaussian", (3, 40)),
    ("Correlation", "neighbours correlate", "Gaussian", (8, 100)),
    ("Counts", "dropouts", "counts", (30,)),
    ("Counts", "higher counts", "sparse counts", (400,)),
    ("Outliers", "some rows move", "5% outliers", (10,)),
    ("Real data", "dropouts", "blood cells", (0,)),
    ("Real data", "shuffle some columns", "embeddings", (0,)),
    ("Real data", "higher counts", "ARCENE", (0,)),
]


def real_rows(name: str, folder: Path | None) -> np.ndarray | None:
    """At most 500 of the columns. None if the folder lacks the data."""
    if name == "blood cells":
        return counts.blood_cells()[0][:, :500].toarray().astype(float)
    if name == "ARCENE":
        return arcene(folder)[0][:, :500] if folder and (folder / "arcene").exists() else None
    return embeddings.load(folder)[0].astype(float) if folder and (folder / "embeddings.npz").exists() else None
