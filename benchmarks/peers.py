"""What lpctest is measured against. Each starts from the raw data."""

import os
from typing import Any

import numpy as np


def two_classes(n: int, p: int = 10) -> tuple[np.ndarray, np.ndarray]:
    return np.random.default_rng(0).normal(size=(n, p)), np.arange(n) % 2


def numpy_lpc(x: np.ndarray, y: np.ndarray) -> float:
    """Careful NumPy for distinct rows: one matrix product and one arccos per vertex, in place."""
    n = len(x)
    sums, angles = np.zeros((n, n)), np.empty((n, n))
    for vertex in range(n):
        rays = x - x[vertex]
        lengths = np.linalg.norm(rays, axis=1)
        lengths[vertex] = 1
        rays /= lengths[:, None]
        np.matmul(rays, rays.T.copy(), out=angles)
        np.arccos(np.clip(angles, -1, 1, out=angles), out=angles)
        sums += angles
    np.fill_diagonal(sums, 0)  # a vertex on one end of a pair counted π/2, which leaves the ratio as it is
    return 1 - sum(np.mean(y == k) * sums[np.ix_(y == k, y == k)].mean() for k in np.unique(y)) / sums.mean()


def permanova(x: np.ndarray, y: np.ndarray, permutations: int = 999, engine: str = "numba") -> float:
    """With the quicker way to its distances: from differences, or for many columns from a product."""
    from scipy.spatial.distance import pdist, squareform
    from skbio.stats import distance
    from sklearn.metrics import euclidean_distances

    matrix = distance.DistanceMatrix(
        euclidean_distances(x) if x.shape[1] > 30 else squareform(pdist(x)), validate=False
    )
    return distance.permanova(matrix, y, permutations=permutations, engine=engine)["p-value"]


def has_binaries() -> bool:
    """Whether scikit-bio finds its compiled library, which then stands in for its Cython engine."""
    from skbio import binaries

    return bool(binaries.available())


def hyppo_test(x: np.ndarray, y: np.ndarray) -> float:
    """hyppo's fastest k-sample test that sees any difference: distance correlation with a chi-square bound."""
    from hyppo.ksample import KSample

    return KSample("Dcorr").test(*(x[y == k] for k in np.unique(y)), auto=True).pvalue


def kruskal(x: np.ndarray, y: np.ndarray) -> Any:
    from scipy import stats

    return stats.kruskal(*(x[y == k] for k in np.unique(y)), axis=0)


def scanpy_test(data: Any) -> Any:
    """Wilcoxon's test of each class in `data.obs["type"]` against the rest."""
    import scanpy

    scanpy.tl.rank_genes_groups(data, "type", method="wilcoxon")
    return data.uns["rank_genes_groups"]["pvals"]


def illico_test(data: Any) -> Any:
    """The same, on every core."""
    from illico import asymptotic_wilcoxon

    return asymptotic_wilcoxon(data, is_log1p=False, group_keys="type", n_threads=os.cpu_count())


def mrmr(x: np.ndarray, y: np.ndarray, k: int) -> list[int]:
    """The mrmr-selection package, with its defaults. Its process pool only slows it on few cores."""
    import pandas as pd
    from mrmr import mrmr_classif

    return mrmr_classif(pd.DataFrame(x), pd.Series(y), k, show_progress=False, n_jobs=1)
