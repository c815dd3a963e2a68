"""The paper's formulas, written without lpctest. On a population of few points, every expectation is a finite sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import integrate
from scipy.spatial.distance import cdist


def angles(x: np.ndarray) -> np.ndarray:
    """a[i, j, l] of Eq. 11. The arctangent of two chords is accurate near 0 and π, where an arccosine is not."""
    a = np.empty((len(x),) * 3)
    for vertex, rays in enumerate(x - x[:, None]):
        lengths = np.linalg.norm(rays, axis=1, keepdims=True)
        units, zero = rays / np.where(lengths, lengths, 1), lengths == 0
        between = 2 * np.arctan2(cdist(units, units), cdist(units, -units))
        a[vertex] = np.where(zero & zero.T, -np.pi, np.where(zero | zero.T, 0, between))
    return np.moveaxis(a, 0, 2)


def mean_difference(q: np.ndarray) -> float:
    """The mean of |qᵢ − qⱼ|, in the sorted form of Eqs. 19–21."""
    return 2 / len(q) ** 2 * np.sum((2 * np.arange(1, len(q) + 1) - len(q) - 1) * np.sort(q))


def gaussian_lpc(sigmas: np.ndarray, shares: Sequence[float]) -> float:
    """Theorem 1(6)."""
    arcs = np.arcsin(sigmas[:, None] ** 2 / (sigmas[:, None] ** 2 + sigmas**2))
    return 3 / np.pi * np.array(shares) @ (arcs / 2 + arcs.T / 2 - np.pi / 6) @ shares


def gini(distances: np.ndarray, y: np.ndarray, unbiased: bool = False) -> float:
    """Eq. 1 or 2, as a V-statistic or a U-statistic."""

    def mean(inside: np.ndarray) -> float:
        return distances[np.ix_(inside, inside)].sum() / (inside.sum() * (inside.sum() - unbiased))

    return 1 - sum(np.mean(y == k) * mean(y == k) for k in np.unique(y)) / mean(np.ones(len(y), bool))


def correlation_ratio(x: np.ndarray, y: np.ndarray, as_printed: bool = False) -> float:
    """Eq. 25, which as printed subtracts μ² once for each class."""
    classes = [y == k for k in np.unique(y)]
    between = sum(k.mean() * x[k].mean(axis=0) ** 2 for k in classes)
    return np.sum(between - x.mean(axis=0) ** 2 * (len(classes) if as_printed else 1)) / np.sum(x.var(axis=0))


def measures(x: np.ndarray, y: np.ndarray) -> list[float]:
    """The four measures that the paper's tables compare, in their order."""
    x = x.reshape(len(x), -1)
    squares = cdist(x, x, "sqeuclidean")
    ginis = gini(np.sqrt(squares), y), gini(np.sqrt(-np.expm1(-squares)), y)
    return [Population.of_sample(x, y).lpc, *ginis, correlation_ratio(x, y)]


def weighted_chi2_sf(values: np.ndarray | float, weights: np.ndarray) -> np.ndarray:
    """P(Σ λ·χ²₁ > value), by Imhof's integral (Biometrika, 1961)."""

    def integrand(u: float) -> np.ndarray:
        phase = (np.sum(np.arctan(weights * u)) - values * u) / 2
        return np.sin(phase) / u * np.exp(-np.sum(np.log1p((weights * u) ** 2)) / 4)

    return 0.5 + integrate.quad_vec(integrand, 0, np.inf, epsabs=1e-10, norm="max")[0] / np.pi


@dataclass(frozen=True)
class Population:
    """Atoms (x, y) with probabilities w."""

    x: np.ndarray
    y: np.ndarray
    w: np.ndarray

    @classmethod
    def of_sample(cls, x: np.ndarray, y: np.ndarray) -> "Population":
        return cls(x.reshape(len(x), -1), y, np.full(len(y), 1 / len(y)))

    @classmethod
    def on_points(cls, rng: np.random.Generator, dependent: bool) -> "Population":
        """Three unequal classes on 15 points of the plane."""
        points, y = rng.standard_t(2, (15, 2)), np.repeat([0, 1, 2], 15)
        lean = np.argsort(np.argsort(points[:, 0])) / 14 - 0.5
        given_class = np.exp(np.outer([-5, 0, 5], lean) * dependent)
        w = given_class / given_class.sum(axis=1, keepdims=True) * np.array([[0.5], [0.3], [0.2]])
        return cls(np.tile(points, (3, 1)), y, w.ravel())

    def draw(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        atoms = rng.choice(len(self.w), n, p=self.w)
        return self.x[atoms], self.y[atoms]

    @cached_property
    def f(self) -> dict[int, np.ndarray]:
        """The appendix's f₁ to f₆, at each atom."""
        a, w = angles(self.x), self.w
        pairs, given = a @ w, (self.y[:, None] == self.y) * w
        given = given / given.sum(axis=1, keepdims=True)  # row i: the distribution of X in atom i's class
        return {
            1: np.sum(given @ pairs * given, axis=1),
            2: pairs @ w,
            3: np.sum(pairs * given, axis=1),
            4: np.einsum("i,j,ijl->l", w, w, a),
            5: np.einsum("i,ij,ijl->l", w, given, a),
            6: (self.x[:, None] == self.x).all(axis=2) @ w,
        }

    @property
    def s2(self) -> float:
        return self.w @ self.f[1]

    @property
    def lpcov(self) -> float:
        return self.w @ self.f[2] - self.s2

    @property
    def delta(self) -> float:
        return self.w @ (self.f[2] + np.pi * self.f[6])

    @property
    def lpc(self) -> float:
        return self.lpcov / self.delta

    def variance(self, values: np.ndarray) -> float:
        return self.w @ (values - self.w @ values) ** 2

    def lpcov_variance(self, f3_sign: int = -1) -> float:
        """σ²."""
        f = self.f
        return self.variance(f[1] + 2 * f[2] + 2 * f3_sign * f[3] + f[4] - f[5])

    def lpc_variance(self, f3_sign: int = -1) -> float:
        """σ̃²/Δ²."""
        f, rest = self.f, 1 - self.lpc
        terms = f[1] + 2 * rest * f[2] + 2 * f3_sign * f[3] + rest * f[4] - f[5] - 2 * np.pi * self.lpc * f[6]
        return self.variance(terms) / self.delta**2

    def h2_eigenvalues(self) -> np.ndarray:
        """Of the full kernel of Eq. 34."""
        pairs, w = angles(self.x) @ self.w, self.w
        centred = -pairs + self.f[2][:, None] + self.f[2] - w @ self.f[2]
        members = [self.y == k for k in np.unique(self.y)]
        labels = sum(np.outer(inside - w @ inside, inside - w @ inside) / (w @ inside) for inside in members)
        return np.linalg.eigvalsh(np.sqrt(np.outer(w, w)) * centred * labels)
