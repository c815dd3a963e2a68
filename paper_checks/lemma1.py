"""Lemma 1 and Eqs. 3–7: integrals over directions are angles."""

import numpy as np

import lpctest
from paper_checks import formulas
from paper_checks.findings import Findings, Setting


def check(setting: Setting) -> Findings:
    found, rng, count = Findings(), setting.rng, setting.size(20_000, 200_000)
    # The sphere's area is 2π·c_p, so an integral over c_p is 2π times a mean over directions.
    for p, length in ((2, 1), (3, 1), (20, 1), (20, 0)):
        (u, v), directions = rng.normal(size=(2, p)) * [[1], [length]], rng.normal(size=(count, p))
        found.mean(
            f"Lemma 1, p = {p}" if length else "Lemma 1 with one zero vector",
            np.pi - formulas.angles(np.array([u, v, np.zeros(p)]))[0, 1, 2],
            2 * np.pi * ((directions @ u <= 0) & (directions @ v <= 0)),
        )
    for name, p in (("continuous", 3), ("with repeated rows", 2)):
        y = np.arange(24) % 3
        points = rng.standard_cauchy((24, p)) + y[:, None]
        atoms = np.arange(24) if name == "continuous" else rng.integers(8, size=24)
        projected = (rng.normal(size=(count // 4, p)) @ points.T)[:, atoms]
        below = projected[:, :, None] <= projected[:, None, :]
        integrand = sum(np.mean(y == k) * (below[:, y == k].mean(axis=1) - below.mean(axis=1)) ** 2 for k in range(3))
        found.mean(
            f"Eq. 7 (lpcov) equals the integral of Eq. 3, {name}",
            lpctest.lpcov(points[atoms], y),
            2 * np.pi * integrand.mean(axis=1),
        )
    return found
