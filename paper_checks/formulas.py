"""The paper's formulas, on a population of few points, where every expectation is a finite sum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


def angles(x: np.ndarray) -> np.ndarray:
    """a[i, j, l] of Eq. 11, for points in the plane or on a line."""
    z = x @ np.array([1, 1j])[: x.shape[1]]
    rays = z[:, None] - z
    zero = rays == 0
    between = np.abs(np.angle(rays[:, None] * rays.conj()))
    return np.where(zero[:, None] & zero, -np.pi, np.where(zero[:, None] | zero, 0, between))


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
        given = given / given.sum(axis=1, keepdims=True)  # row i: the law of X in atom i's class
        return {
            1: np.einsum("ai,aj,ij->a", given, given, pairs),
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
