"""Inputs and helpers that many tests share."""

import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

from lpctest import cli
from tests.internals import cells_of, jackknife_of_cells

ROOT = Path(__file__).parents[1]
# What the warnings about small examples say.
FEW_PERMUTATIONS, FEW_UNITS = "The smallest p-value that this design can give", " has only "
NO_ESTIMATE, UNTESTED, UNEVEN_GAPS = "There is no estimate", "Gaps leave nothing to compare", "unevenly on the classes"
X0 = np.array([1, 2, 3, 4, 5, 6])
Y0 = list("aaabbb")
V0 = np.array([[0, 0], [1, 0], [0, 1], [2, 2], [3, 2], [2, 3]])


def main(arguments):
    """The command line, which prints the library's warnings as notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        return cli.main(arguments)


def shifted(rng, n, p, classes=2, shift=0.5):
    y = rng.permutation(np.arange(n) % classes)
    return rng.normal(size=(n, p)) + shift * y[:, None], y


def counts(rng, n, p, shares, effect=2, mean=0.7):
    """Poisson columns of unequal density. Every other one is `effect` times higher in the first class."""
    y = rng.permutation(np.searchsorted(np.cumsum(shares), (np.arange(n) + 0.5) / n))
    return rng.poisson(mean * rng.lognormal(size=p) * effect ** np.outer(y == 0, np.arange(p) % 2)), y


def two_by_two(n, size, stored, shared):
    """A 0/1 column and two classes that share so many rows, with the exact two-sided log p-value."""
    y = np.arange(n) < size
    x = ((size - shared <= np.arange(n)) & (np.arange(n) < size - shared + stored)) * 1.0
    counts = np.arange(min(size, stored) + 1)
    extreme = np.abs(counts - size * stored / n) >= abs(shared - size * stored / n) - 1e-9
    return x, y, np.logaddexp.reduce(stats.hypergeom(n, stored, size).logpmf(counts)[extreme])


def start_python(code, cwd=ROOT, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.Popen(
        command, cwd=cwd, env=os.environ | environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def finish(process):
    output, errors = process.communicate(timeout=900)
    assert process.returncode == 0, errors
    return output.strip()


def run_python(code, **options):
    return finish(start_python(code, **options))


def designs_of(n):
    """Labels, and the arguments of a design, for a number of rows that 24 divides."""
    rows, wave = np.arange(n), np.sin(np.arange(n))
    subjects, two, three = rows // 3, rows % 2, rows // 3 % 3
    return {
        "pairs": (two, {"blocks": rows // 2}),
        "batches": (two, {"blocks": rows * 3 // n}),
        "covariates": (three, {"covariates": np.column_stack([wave, np.cos(rows / 7)])}),
        "pairs and a covariate": (two, {"blocks": rows // 2, "covariates": wave}),
        "clusters": (subjects % 2, {"clusters": subjects}),
        "clusters in batches": (three, {"clusters": subjects, "blocks": rows * 2 // n}),
        "clusters across visits": (three, {"clusters": subjects, "blocks": rows % 3, "covariates": wave}),
        "small strata": (two, {"strata": rows // 4}),
        "large strata": (three, {"strata": rows % 2}),
        "trend": (three, {"scores": np.array([0, 1, 3])}),
    }


def study(rng, y, p):
    """Heavy-tailed columns that rise with the label."""
    return rng.standard_t(3, (len(y), p)) + y[:, None]


def limits(interval):
    return interval.estimate, interval.low, interval.high


def without_each_row(observation, labels):
    """The estimates that the jackknife finds, in the order of the rows."""
    by_class = jackknife_of_cells(cells_of(observation, labels), labels.sizes[None])[1]
    return by_class[np.argsort(np.argsort(labels.codes, kind="stable"))]
