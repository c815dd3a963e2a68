"""The paper's formulas, written literally and in extended precision."""

from itertools import permutations

import numpy as np

PI = np.arccos(np.longdouble(-1))


def rows(x):
    return np.asarray(x, np.longdouble).reshape(len(x), -1)


def angles(x):
    """a[i, j, l] of Eq. 11. The half-angle form is arccos without its loss of digits near 0 and π."""
    x = rows(x)
    a = np.empty((len(x),) * 3, np.longdouble)
    for vertex in range(len(x)):
        rays = x - x[vertex]
        zero = ~rays.any(axis=1)
        rays = rays / np.where(zero, 1, np.abs(rays).max(axis=1))[:, None]
        units = rays / np.where(zero, 1, np.sqrt((rays**2).sum(axis=1)))[:, None]
        apart, together = (np.sqrt(((units[:, None] + sign * units) ** 2).sum(axis=2)) for sign in (-1, 1))
        at_vertex = 2 * np.arctan2(apart, together)
        at_vertex[zero[:, None] ^ zero] = 0
        at_vertex[zero[:, None] & zero] = -PI
        a[:, :, vertex] = at_vertex
    return a


def members(y):
    return [np.array([label == other for other in y]) for label in dict.fromkeys(y)]


def components(x, y, weights=None, a=None):
    """Ŝ₁, Ŝ₂ and Ŝ₃ of Eqs. 12–14, for rows of any weights."""
    a, x = angles(x) if a is None else a, rows(x)
    w = np.full(len(x), 1 / np.longdouble(len(x))) if weights is None else weights
    pairs = a @ w
    s2 = sum((w * inside) @ pairs @ (w * inside) / w[inside].sum() for inside in members(y))
    return w @ pairs @ w, s2, w @ (x[:, None] == x).all(axis=2) @ w


def lpcov(x, y):
    s1, s2, _ = components(x, y)
    return float(s1 - s2)


def lpc(x, y, weights=None, a=None):
    s1, s2, s3 = components(x, y, weights, a)
    return (s1 - s2) / (s1 + PI * s3) if s1 + PI * s3 > 1e-12 else 0.0


def partial_lpc(gram, y, terms):
    """⟨G, QQᵀ⟩ / ⟨G, I − P⟩, for any G that is right up to centring and scale."""
    terms = np.column_stack([np.ones(len(y)), terms])
    outside = np.eye(len(y)) - terms @ np.linalg.pinv(terms, rcond=1e-10)
    left = outside @ np.column_stack(members(y))
    return np.sum(gram * (left @ np.linalg.pinv(left, rcond=1e-8))) / np.sum(gram * outside)


def angle_gram(x):
    return -np.asarray(angles(x).mean(axis=2), float)


def huber_residuals(x, terms):
    """Reweighted least squares, run far past the point where the product stops."""
    x, terms, weights = x.reshape(len(x), -1), np.column_stack([np.ones(len(x)), terms]), np.ones(len(x))
    for _ in range(500):
        roots = np.sqrt(weights)[:, None]
        residuals = x - terms @ np.linalg.lstsq(terms * roots, x * roots, rcond=None)[0]
        lengths = np.linalg.norm(residuals, axis=1)
        weights = np.minimum(1, 2 * np.sort(lengths)[len(x) // 2] / np.maximum(lengths, 1e-300))
    return residuals


def lpc_by_ranks(x, y):
    """Eqs. 19–21."""
    n, t1, t2 = len(x), 0, 0
    for values in (np.asarray(x), -np.asarray(x)):
        q = (values[:, None] >= values).mean(axis=1)
        t1 += 2 / n**2 * np.sum((2 * np.arange(1, n + 1) - n - 1) * np.sort(q))
        for inside in members(y):
            size = inside.sum()
            t2 += 2 / n / size * np.sum((2 * np.arange(1, size + 1) - size - 1) * np.sort(q[inside]))
    return (t1 - t2) / t1


def rank_lpc(x, y):
    """Theorem 3(2)."""
    q = (np.asarray(x)[:, None] >= x).mean(axis=1)
    return 4 - 12 / len(x) * sum(np.sum(np.arange(1, k.sum() + 1) / k.sum() * np.sort(q[k])) for k in members(y))


def centred_angles(x):
    """G, with trace one."""
    centring = np.eye(len(x)) - 1 / len(x)
    g = -centring @ angles(x).mean(axis=2).astype(float) @ centring
    return g / np.trace(g)


def u_centred(matrix):
    n, off = len(matrix), matrix - np.diag(np.diag(matrix))
    sums = off.sum(axis=1)
    return (off - (sums[:, None] + sums) / (n - 2) + sums.sum() / ((n - 1) * (n - 2))) * (1 - np.eye(n))


def h2(x, y):
    """The matrix of Eq. 34, over Δ."""
    labels = sum(np.outer(k - k.mean(), k - k.mean()) / k.mean() for k in members(y))
    return len(x) * centred_angles(x) * labels


def all_statistics(x, y):
    a = angles(x)
    return np.array([lpc(x, permuted, a=a) for permuted in set(permutations(y))], float)


def exact_pvalue(x, y):
    return np.mean(all_statistics(x, y) >= lpc(x, y) - 1e-13)


def gini(x, y, distance=np.sqrt):
    """Eqs. 1 and 2, with `distance` applied to squared Euclidean distances."""
    x = rows(x)
    d = distance(((x[:, None] - x) ** 2).sum(axis=2))
    return float(1 - sum(k.mean() * d[np.ix_(k, k)].mean() for k in members(y)) / d.mean())


def kernel_gini(x, y, sigma2=1.0):
    return gini(x, y, lambda squares: np.sqrt(-np.expm1(-squares / sigma2)))


def correlation_ratio(x, y):
    """Eq. 25, corrected."""
    x = rows(x) - rows(x).mean(axis=0)
    return float(
        (sum(k.mean() * x[k].mean(axis=0) ** 2 for k in members(y)) - x.mean(axis=0) ** 2).sum() / x.var(axis=0).sum()
    )


MEASURES = {"lpc": lpc, "gini": gini, "kernel_gini": kernel_gini, "correlation_ratio": correlation_ratio}
