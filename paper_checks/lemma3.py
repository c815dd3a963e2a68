"""Lemma 3: mean differences of F(X) are variances of indicators."""

import numpy as np

from paper_checks import formulas
from paper_checks.findings import Findings, Setting


def check(setting: Setting) -> Findings:
    found, y = Findings(), setting.rng.integers(3, size=200)
    x = np.round(
        setting.rng.standard_cauchy(200) + y
    )  # the lemma holds for any distribution, so for this tied sample's
    q, at_least = (x[:, None] >= x).mean(axis=1), x[:, None] >= x
    found.equal("Eq. 17, first line", formulas.mean_difference(q), 2 * at_least.var(axis=0).mean())
    classes = [y == k for k in range(3)]
    within = sum(k.mean() * formulas.mean_difference(q[k]) for k in classes)
    found.equal("Eq. 17, second line", within, 2 * sum(k.mean() * at_least[k].var(axis=0).mean() for k in classes))
    return found
