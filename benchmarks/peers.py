"""What lpctest is measured against. Each starts from the raw data."""

import math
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


def _permuted(y: np.ndarray, permutations: int, rng: np.random.Generator) -> np.ndarray:
    """The 0/1 labels, and then their permutations, in rows."""
    return np.vstack([y, rng.permuted(np.tile(y, (permutations, 1)), axis=1)]).astype(float)


def _generalised_kernel_statistics(kernel: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Song and Chen's GPK: the two classes' mean kernels, standardised by their exact permutation covariance."""
    n, kernel = len(kernel), kernel - np.diag(np.diagonal(kernel))
    kernel = kernel - (1 - np.eye(n)) * kernel.sum() / (n * (n - 1))
    same_pair = np.sum(kernel**2)
    one_shared = np.sum(kernel.sum(axis=1) ** 2) - same_pair
    disjoint = -2 * same_pair - 4 * one_shared
    sizes = [int(labels[0].sum()), n - int(labels[0].sum())]
    covariance = np.full((2, 2), disjoint * math.perm(sizes[0], 2) * math.perm(sizes[1], 2) / math.perm(n, 4))
    for k, size in enumerate(sizes):
        chances = [math.perm(size, rows) / math.perm(n, rows) for rows in (2, 3, 4)]
        covariance[k, k] = np.dot([2 * same_pair, 4 * one_shared, disjoint], chances)
    sums = np.array([np.sum(own @ kernel * own, axis=1) for own in (labels, 1 - labels)])
    return np.sum(sums * (np.linalg.pinv(covariance) @ sums), axis=0)


def distance_tests(x: np.ndarray, y: np.ndarray, permutations: int, rng: np.random.Generator) -> dict[str, float]:
    """Permutation p-values for 0/1 labels. The kernel is Gaussian, with the median of the distances for its width."""
    from scipy.spatial.distance import pdist, squareform

    distances, labels = pdist(x), _permuted(y, permutations, rng)
    exponents = distances**2 / np.median(distances[distances > 0] ** 2)
    kernels = {"energy": -distances, "PERMANOVA": -(distances**2), "MMD": np.expm1(-exponents)}
    centred = labels - y.mean()
    found = {name: np.sum(centred @ squareform(kernel) * centred, axis=1) for name, kernel in kernels.items()}
    found["GPK"] = _generalised_kernel_statistics(squareform(np.exp(-exponents / 2)), labels)
    return {name: float(np.mean(own >= own[0] - 1e-10 * abs(own[0]))) for name, own in found.items()}


def mmd_fuse(x: np.ndarray, y: np.ndarray, permutations: int, seed: int = 0) -> float:
    """That of `kerneltests`, with its defaults, for 0/1 labels."""
    from kt import two_sample

    test = two_sample(x[y == 0], x[y == 1], "mmdfuse", number_permutations=permutations, seed=seed)
    return float(test.details["p_value"])


def betadisper(x: np.ndarray, y: np.ndarray) -> float:
    """vegan's default: the analysis of variance of each row's distance to its class's spatial median."""
    from scipy import stats

    distances = []
    for rows in (x[y == k] for k in np.unique(y)):
        centre = np.median(rows, axis=0) + 1e-3 * rows.std(axis=0).min()
        for _ in range(50):  # Weiszfeld's iteration
            centre = np.average(rows, 0, 1 / np.maximum(np.linalg.norm(rows - centre, axis=1), 1e-12))
        distances.append(np.linalg.norm(rows - centre, axis=1))
    return float(stats.f_oneway(*distances).pvalue)


def tests_by_column(frame: Any, y: np.ndarray, with_gaps: bool) -> float:
    """Kolmogorov and Smirnov's test of each number, and χ² of each category, with Bonferroni's correction.

    A category's gap is one more level. A number's are left out, and on request get a χ² of their own.
    """
    import pandas as pd
    from scipy import stats

    pvalues = []
    for _, column in frame.items():
        if column.dtype.kind == "f":
            pvalues.append(stats.ks_2samp(column[y == 0].dropna(), column[y == 1].dropna(), method="asymp").pvalue)
        codes = pd.factorize(column.isna() if column.dtype.kind == "f" else column, use_na_sentinel=False)[0]
        if codes.any() and (with_gaps or column.dtype.kind != "f"):
            pvalues.append(stats.chi2_contingency(stats.contingency.crosstab(codes, y).count, correction=False).pvalue)
    return min(1.0, len(pvalues) * min(pvalues))


def gower_permanova(frame: Any, y: np.ndarray, permutations: int, rng: np.random.Generator) -> float:
    """For 0/1 labels. As in R's `daisy`, a pair's distance is the mean over the columns that both rows have."""
    sums, counts = np.zeros((2, len(y), len(y)))
    for _, column in frame.items():
        values, both = column.to_numpy(), np.outer(column.notna(), column.notna())
        if column.dtype.kind == "f":
            sums += np.nan_to_num(np.abs(values[:, None] - values)) / ((column.max() - column.min()) or 1)
        else:
            sums += both & (values[:, None] != values)
        counts += both
    centred = _permuted(y, permutations, rng) - y.mean()
    found = -np.sum(centred @ (sums / counts) ** 2 * centred, axis=1)
    return float(np.mean(found >= found[0] - 1e-10 * abs(found[0])))


def bray_curtis_permanova(table: np.ndarray, y: np.ndarray) -> float:
    from skbio.diversity import beta_diversity
    from skbio.stats.distance import permanova

    return permanova(beta_diversity("braycurtis", table), y, engine="numba")["p-value"]
