"""Studies in which the label has no effect. Each function draws one, and returns its p-values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import lpctest
from benchmarks.calibration.common import noise


def few(rng: Generator | int) -> dict[str, Any]:
    return {"n_resamples": 99, "rng": rng}


def _test(rng: Generator, x: np.ndarray, y: np.ndarray, **design: Any) -> float:
    return lpctest.independence_test(x, y, **design, **few(rng)).pvalue


def _term(rng: Generator, x: np.ndarray, formula: str, term: str, **columns: np.ndarray) -> float:
    return lpctest.lpc_anova(x, formula, columns, **few(rng)).pvalue[term]


def _split(odds: np.ndarray, share: float = 0.5) -> np.ndarray:
    return odds > np.quantile(odds, 1 - share)


def faint_parabola(rng: Generator) -> float:
    z = rng.normal(size=40)
    return _test(
        rng, 0.25 * z[:, None] ** 2 + rng.normal(size=(40, 5)), z**2 + rng.normal(0, 0.5, 40) > 1, covariates=z
    )


def parabola_in_a_formula(rng: Generator) -> float:
    z = rng.normal(size=72)
    return _term(
        rng, z[:, None] ** 2 + rng.normal(size=(72, 5)), "a * z", "a", a=z**2 + rng.normal(0, 0.5, 72) > 1, z=z
    )


def depth_in_an_interaction(rng: Generator) -> float:
    a = np.arange(72) % 2
    z = np.exp(0.5 * rng.normal(size=72) + 0.7 * a)
    x = np.log1p(rng.poisson(z[:, None] * rng.lognormal(size=50)))
    return _term(rng, x, "C(a) * log(z)", "C(a):log(z)", a=a, z=z)


def curve_within_subjects(rng: Generator) -> float:
    subject, visit = divmod(np.arange(120), 6)
    t = visit + rng.random(120)
    curve = (t - 3) ** 2 / 3
    x = curve[:, None] + rng.normal(size=(120, 5)) + rng.normal(size=(20, 5))[subject]
    return _term(rng, x, "t + w + (1 | subject)", "w", t=t, w=curve + rng.normal(size=120), subject=subject)


def powers_of_a_year(rng: Generator) -> float:
    z = rng.normal(size=100)
    x, y = z[:, None] ** 3 / 2 + rng.normal(size=(100, 5)), z**3 - 2 * z + rng.normal(size=100) > 0
    return _test(rng, x, y, covariates=np.vander(2020 + 2 * z, 4))


def _visits(rng: Generator, leaving: float) -> tuple[np.ndarray, np.ndarray]:
    """24 subjects at four visits. This share of the odd ones stops after two."""
    subject, visit = divmod(np.arange(96), 4)
    seen = (visit < 2) | (subject % 2 == 0) | (rng.random(24) > leaving)[subject]
    return subject[seen], visit[seen]


def _growing_counts(rng: Generator, visit: np.ndarray) -> np.ndarray:
    return rng.negative_binomial(2, 2 / (2 + 2.0 ** visit[:, None] * rng.lognormal(-0.5, 0.7, 30)))


def growing_spread(rng: Generator, leaving: float) -> float:
    subject, visit = _visits(rng, leaving)
    x = rng.normal(size=(len(visit), 30)) * (1 + visit[:, None] / 3)
    return lpctest.omnibus_test(x, subject % 2, clusters=subject, blocks=visit, **few(rng)).pvalue


def growing_counts(rng: Generator, leaving: float) -> float:
    subject, visit = _visits(rng, leaving)
    return _test(rng, _growing_counts(rng, visit), subject % 2, clusters=subject, blocks=visit)


def later_visits(rng: Generator) -> float:
    subject = np.arange(96) // 4
    day = rng.uniform(0, 2, 96) + subject % 2
    return _test(rng, _growing_counts(rng, day), subject % 2, clusters=subject, covariates=day)


def incomplete_pairs(rng: Generator) -> float:
    subject, visit = np.append(np.arange(40) // 2, np.arange(20, 40)), np.append(np.arange(40) % 2, [0] * 20)
    return lpctest.spread_test(
        rng.normal(size=(60, 5)) + 2 * (subject[:, None] >= 20), visit, blocks=subject, **few(rng)
    ).pvalue


def fixed_tanks(rng: Generator) -> float:
    tank = np.arange(48) // 4
    x = rng.normal(size=(48, 5)) + rng.normal(size=(12, 5))[tank]
    return _term(rng, x, "diet / tank", "diet", diet=tank < 6, tank=tank.astype(str))


def unequal_subjects(rng: Generator) -> float:
    subject = np.repeat(np.arange(35), [12] * 5 + [1] * 30)
    x = rng.normal(size=(90, 100)) * rng.lognormal(0, 0.5, (35, 1))[subject]
    return _test(rng, x, subject < 5, clusters=subject)


def single_precision(rng: Generator) -> float:
    y = np.arange(60) % 2
    return lpctest.spread_test((rng.integers(1, 4, 60) * 0.1 + 100 * y).astype("f4"), y, **few(rng)).pvalue


def spread_follows_a_covariate(rng: Generator) -> float:
    z = rng.normal(size=40)
    return _test(
        rng, rng.normal(size=(40, 500)) * np.exp(z[:, None] / 2), _split(z + rng.normal(size=40), 0.3), covariates=z
    )


def depth_of_cells(rng: Generator) -> Any:
    donor = np.arange(320) // 20
    depth = np.exp(0.5 * rng.normal(size=320) + 0.4 * (donor % 2))
    x = rng.poisson(depth[:, None] * rng.lognormal(-0.5, 1, 20) * rng.lognormal(0, 0.2, (16, 20))[donor])
    return lpctest.screen(x, donor % 2, clusters=donor, covariates=depth, **few(rng)).pvalue


def age_of_subjects(rng: Generator) -> float:
    subject, age = np.arange(120) // 3, rng.uniform(20, 80, 40)
    curve = ((age - 50) / 15) ** 2
    x = (curve[:, None] + rng.normal(size=(40, 10)))[subject] + rng.normal(size=(120, 10))
    return _test(rng, x, _split(curve + rng.normal(size=40))[subject], clusters=subject, covariates=age[subject])


def run_order_of_pairs(rng: Generator) -> float:
    pair, after = divmod(np.arange(60), 2)
    order = rng.normal(size=60) * (1 + after)
    x = np.abs(order)[:, None] + rng.normal(size=(60, 5)) + rng.normal(size=(30, 5))[pair]
    return _test(rng, x, after, blocks=pair, covariates=order)


def two_of_five_covariates(rng: Generator) -> float:
    z = rng.normal(size=(100, 5))
    curve = np.cos(1.5 * z[:, 0]) + np.tanh(2 * z[:, 3])
    return _test(rng, curve[:, None] + rng.standard_t(3, (100, 10)), _split(curve + rng.normal(size=100)), covariates=z)


def stages_and_age(rng: Generator) -> float:
    age = rng.gamma(3, size=90)
    stage = np.digitize(np.log(age) + rng.normal(0, 0.5, 90), [0.5, 1, 1.5])
    return _test(
        rng,
        2 * np.log(age)[:, None] + rng.normal(size=(90, 20)),
        stage,
        covariates=age,
        scores={k: k for k in range(4)},
    )


def step(rng: Generator) -> float:
    z = rng.normal(size=150)
    return _test(
        rng, 2 * (z[:, None] > 0.3) + rng.normal(size=(150, 5)), (z > 0.3) + rng.normal(0, 0.4, 150) > 0.5, covariates=z
    )


def product_of_covariates(rng: Generator) -> float:
    z = rng.normal(size=(100, 2))
    product = z.prod(axis=1)
    return _test(
        rng, product[:, None] + rng.normal(size=(100, 5)), _split(product + rng.normal(size=100)), covariates=z
    )


def slope_in_each_batch(rng: Generator) -> float:
    batch, z = np.arange(90) % 3, rng.normal(size=90)
    effect = (batch - 1) * z
    x = effect[:, None] + rng.normal(size=(90, 5))
    return _test(rng, x, _split(effect + rng.normal(size=90)), blocks=batch, covariates=z)


def balanced_plates(rng: Generator, size: int, p: int) -> float:
    """At each of three visits, the subjects are dealt afresh to plates that hold equally many of each class."""
    visit, subject = divmod(np.arange(72), 24)
    places = np.concatenate([np.stack([rng.permutation(12), rng.permutation(12)], 1).ravel() for _ in range(3)])
    x = rng.normal(size=(72, p)) + 0.5 * rng.normal(size=(24, p))[subject]
    return _test(rng, x, subject % 2, clusters=subject, blocks=12 * visit + places // (size // 2))


def _sound(rng: Generator, function: str, data: str, n: int, p: int, n_covariates: int) -> Any:
    """The covariates act along straight lines, and the label follows the first."""
    z = np.column_stack([rng.normal(size=n), rng.exponential(size=n), rng.integers(18, 80, n) / 20])[:, :n_covariates]
    x, y = noise(data, n, p, rng) + z @ rng.normal(size=(n_covariates, p)), _split(z[:, 0] + rng.logistic(size=n))
    return getattr(lpctest, function)(x, y, covariates=z, **few(rng)).pvalue


def _sound_visits(rng: Generator) -> float:
    """Visits are missed at random, and a few values are missing."""
    subject, visit = divmod(np.flatnonzero(rng.random(120) > 0.2), 4)
    x = rng.normal(size=(len(visit), 5)) + rng.normal(size=(30, 5))[subject] + visit[:, None]
    x[rng.random(len(x)) < 0.1, 0] = np.nan
    return _test(
        rng, x, subject % 2, clusters=subject, blocks=visit, covariates=rng.normal(size=30)[subject], nan_policy="omit"
    )


def _sound_formula(rng: Generator) -> float:
    subject, visit = divmod(np.arange(72), 3)
    age, weight = rng.normal(size=24)[subject], rng.normal(size=72)
    x = (age + weight + visit)[:, None] + rng.normal(size=(72, 10)) + rng.normal(size=(24, 10))[subject]
    columns = {"arm": subject % 2, "visit": visit, "age": age, "weight": weight, "subject": subject}
    return _term(rng, x, "arm * C(visit) + age + weight + (1 | subject)", "arm", **columns)


TIED: dict[str, Callable[[Generator], Any]] = {
    "A faint parabola, in 40 rows": faint_parabola,
    "A parabola: `a` of `a * z`": parabola_in_a_formula,
    "Log counts: the interaction of `C(a) * log(depth)`": depth_in_an_interaction,
    "A number that is curved in time, within subjects": curve_within_subjects,
    "A cubic, with the powers of a year as covariates": powers_of_a_year,
    "Two of five covariates are curved": two_of_five_covariates,
    "A trend over stages that follow log age": stages_and_age,
    "Subjects whose class is curved in their age": age_of_subjects,
    "Pairs, and a covariate that varies more after": run_order_of_pairs,
    "A covariate sets the spread of 500 columns": spread_follows_a_covariate,
    "A screen of cells, with deeper counts in one class of donors": depth_of_cells,
    "A step in a covariate": step,
    "The product of two covariates": product_of_covariates,
    "A covariate whose slope differs between batches": slope_in_each_batch,
    "One arm stops early and the spread grows: `omnibus_test`": partial(growing_spread, leaving=1),
    "The same, where half of that arm stops": partial(growing_spread, leaving=0.5),
    "One arm stops early and counts grow": partial(growing_counts, leaving=1),
    "The same, where half of it stops": partial(growing_counts, leaving=0.5),
    "One arm is seen later and counts grow": later_visits,
    "Subjects on balanced plates of 4, in 1 column": partial(balanced_plates, size=4, p=1),
    "Subjects on balanced plates of 8, in 100 columns": partial(balanced_plates, size=8, p=100),
    "5 subjects of 12 rows and 30 of one, each with its own scale": unequal_subjects,
    "`diet / tank`, with an effect of tanks": fixed_tanks,
    "`spread_test`: incomplete pairs that lie apart": incomplete_pairs,
    "`spread_test`: ties in single precision": single_precision,
}
SOUND: dict[str, Callable[[Generator], Any]] = {
    f"{function}, {data}, {n} x {p}, {count} covariates": partial(
        _sound, function=function, data=data, n=n, p=p, n_covariates=count
    )
    for function, data, n, p, count in [
        ("independence_test", "Gaussian", 30, 1, 3),
        ("independence_test", "Cauchy", 30, 5, 1),
        ("independence_test", "log-normal", 60, 1, 3),
        ("independence_test", "correlated", 60, 50, 2),
        ("independence_test", "90% zeros", 150, 20, 2),
        ("independence_test", "Gaussian", 500, 1, 3),
        ("screen", "log-normal", 60, 30, 2),
    ]
} | {"missed visits and gaps": _sound_visits, "a formula with a random factor": _sound_formula}
