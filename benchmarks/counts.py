"""Count data, real and simulated, for the benchmarks and the calibration study."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse


@lru_cache(1)
def blood_cells() -> tuple[Any, np.ndarray]:
    """scanpy's 700 cells by 765 genes, normalised, with their ten types."""
    import scanpy

    cells = scanpy.datasets.pbmc68k_reduced()
    return cells.raw.X, cells.obs["bulk_labels"].cat.codes.to_numpy()


@lru_cache(1)
def many_cells(n: int = 20_000, p: int = 10_000, strong: float = 0.2) -> tuple[Any, np.ndarray]:
    """Negative binomial counts, 8% stored as CSR, in 20 classes of 1% to 14%. Strong genes differ in every class."""
    rng, shares = np.random.default_rng(0), np.geomspace(1, 14, 20)
    y, parts = rng.choice(20, n, p=shares / shares.sum()), []
    for _ in range(p // 500):
        effects = np.where(rng.random(500) < strong, rng.lognormal(0, 0.7, (20, 500)), 1)
        means = rng.lognormal(-3.15, 1.3, 500) * effects
        parts.append(sparse.csr_matrix(rng.poisson(means[y] * rng.gamma(2, 0.5, (n, 500))).astype(np.float32)))
    return sparse.hstack(parts, "csr"), y


def few_samples() -> tuple[np.ndarray, np.ndarray]:
    """Negative binomial counts of 20,000 genes in two classes of 20. A tenth of the genes differ fourfold."""
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    means = rng.lognormal(0.5, 2, 20_000) * np.where((np.arange(20_000) % 10 == 0) & (y[:, None] == 1), 4, 1)
    return rng.poisson(means * rng.gamma(2, 0.5, means.shape)), y
