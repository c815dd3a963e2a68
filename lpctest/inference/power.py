"""Plan the next study from a pilot."""

import math
from dataclasses import asdict, dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from lpctest import limits
from lpctest.adjustment import observe_sample
from lpctest.arrays import Ints, Seed
from lpctest.design.study import read_sample
from lpctest.design.units import independent_units
from lpctest.geometry import read_sampling
from lpctest.geometry.base import Geometry
from lpctest.inference.interval import fit_interval_model
from lpctest.inference.interval.confidence_limits import IntervalModel
from lpctest.inference.interval.error_model import ErrorModel
from lpctest.inference.null.asymptotic import NullDistribution, null_distribution, permutation_variance
from lpctest.inference.results import Summary, describe_classes, describe_metric, interval_from
from lpctest.messages import Argument, Keyword, Message
from lpctest.sample.arguments import check_between, check_count, make_generator
from lpctest.sample.metrics import read_metric

# The test's power at any number of rows and any true LPC, from the error model of a pilot study.
#
# The variance of the estimate's linear term falls as 1/n, and that of its quadratic term as 1/n².
# docs/mathematics.md has the rest, under "Power".

PILOT_LEVEL = 0.95  # of the pilot's interval, which gives the range
_MOST_ROWS = 10**12  # a study that needs more needs infinitely many
_WIDEST_RATIO = 10  # of effects that the pilot's difference in spread is taken to go with, however wide its interval
_FARTHEST_Z = 8.0  # a power beyond this normal quantile is 0 or 1, to fifteen digits


def _critical_deviate(distribution: NullDistribution, alpha: float) -> float:
    """By how many of its deviations the statistic must pass its null mean, for a p-value of alpha."""
    from scipy.optimize import brentq

    def excess(deviate: float) -> float:
        return float(distribution.logsf(distribution.mean + deviate * distribution.deviation)[0]) - math.log(alpha)

    farthest = _FARTHEST_Z - 2 * math.log(alpha)  # past the tail of one chi-square, which is the heaviest
    return float(brentq(excess, -farthest, farthest, xtol=1e-6))


@dataclass(frozen=True)
class PowerCurve:
    """For studies whose classes have the pilot's shares."""

    model: ErrorModel
    class_sizes: tuple[int, ...]  # of the pilot
    alpha: float
    deviate: float  # the critical one
    # Where unequal classes have unequal spreads, G's diagonal moves the test's statistic, though not the estimate.
    diagonal_shift: float
    diagonal_variance: float
    effects_seen: tuple[float, float]  # that shift goes with these, and with the root of any other

    @classmethod
    def of(cls, pilot: IntervalModel, geometry: Geometry, sizes: Ints, alpha: float) -> "PowerCurve":
        """Refuses a pilot that has no error model or no null distribution."""
        if (
            pilot.rows is None
            or not geometry.moments.off_diagonal
            or (distribution := null_distribution(geometry, sizes, True)) is None
        ):
            raise ValueError(
                "The pilot shows nothing of how x varies: it has too few rows, or they are nearly all equal. "
                "Use a larger one."
            )
        of_pairs = float(permutation_variance(replace(geometry.moments, diagonal=0.0), sizes))
        variance = max(float(distribution.deviation) ** 2 - of_pairs, 0.0)
        # With equal classes the two differ only by the vertices at a pair's own ends, which are 2 of n.
        shift = float(
            (pilot.statistic - distribution.mean) / (1 - distribution.mean)
            - pilot.rows.estimate * (1 - 2 / sizes.sum())
        )
        shift *= max(1 - variance / shift**2, 0.0) if np.ptp(sizes) and shift else 0.0  # only what passes chance counts
        low, _, high = map(float, pilot.corrected_limits(PILOT_LEVEL))
        model, seen = replace(pilot.rows, null_variance=of_pairs), (max(low, high / _WIDEST_RATIO), high)
        return cls(model, tuple(sizes.tolist()), alpha, _critical_deviate(distribution, alpha), shift, variance, seen)

    def _can_reject(self, n: int) -> bool:
        """Whether the rows have enough permutations, even if the classes could all swap names."""
        sizes = [n * size / sum(self.class_sizes) for size in self.class_sizes]
        log_permutations = math.lgamma(n + 1) - math.fsum(math.lgamma(size + 1) for size in sizes)
        return n > len(sizes) and math.lgamma(len(sizes) + 1) - log_permutations <= math.log(self.alpha)

    def power(self, n: int, effect: float) -> float:
        """The chance that the estimate passes the critical value."""
        from scipy.optimize import brentq

        if not self._can_reject(n):
            return 0.0
        if not effect:
            return self.alpha
        shrinkage = (sum(self.class_sizes) - 1) / (n - 1)
        null_variance = self.model.null_variance * shrinkage**2 + self.diagonal_variance * shrinkage**3
        least, most = self.effects_seen
        shift = self.diagonal_shift * shrinkage * math.sqrt(effect / min(max(effect, least), most))
        model = replace(self.model, slope=self.model.slope * shrinkage, null_variance=null_variance)

        def excess(z: float) -> float:
            return float(model.quantile(effect, z) + shift) / math.sqrt(null_variance) - self.deviate

        if excess(-_FARTHEST_Z) >= 0:
            return 1.0
        if excess(_FARTHEST_Z) <= 0:
            return self.alpha
        return max(NormalDist().cdf(-brentq(excess, -_FARTHEST_Z, _FARTHEST_Z)), self.alpha)

    def rows_for(self, power: float, effect: float) -> float:
        """The fewest that have this power: a whole number, or infinity."""
        too_few, enough = 1, 2
        while self.power(enough, effect) < power:
            too_few, enough = enough, 2 * enough
            if too_few > _MOST_ROWS:
                return math.inf
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if self.power(middle, effect) >= power else (middle, enough)
        return enough


# The public function and its result.


def _rows(count: float) -> str:
    return f"{count:,}" if math.isfinite(count) else "no limit"


@dataclass(frozen=True, repr=False)
class PowerResult(Summary):
    """The outcome of `power_analysis`.

    Attributes
    ----------
    n_samples
        The rows of the planned study, in all classes together. It is infinite if `effect` is 0.
    power
        The chance that `independence_test` then rejects.
    effect
        The LPC that this assumes.
    low, high
        The range of whichever of `n_samples` and `power` was solved for, over `effect_low` to `effect_high`. If the
        pilot cannot rule out no effect, the rows have no upper limit, and the power may be as low as `alpha`.
    solved_for
        "n_samples" or "power".
    alpha
        The test's level.
    effect_low, effect_high
        The pilot's 95% interval. Both equal `effect` if that was given.
    classes, class_sizes
        Those of the pilot. The planned study has the same shares.
    metric, proportions
        As in `IndependenceResult`.

    See Also
    --------
    power_analysis : Makes one.
    plot_power : Draws one.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4.

    Examples
    --------
    >>> import lpctest
    >>> result = lpctest.power_analysis(range(40), [0, 1] * 20, power=0.8)
    >>> result.high
    inf
    """

    n_samples: float
    power: float
    effect: float
    low: float
    high: float
    solved_for: str
    alpha: float
    effect_low: float
    effect_high: float
    classes: tuple[Any, ...]
    class_sizes: tuple[int, ...]
    _curve_fields: dict[str, Any] = field(compare=False)  # not the curve itself, so that a pickle names no inner class
    metric: str = field(default="euclidean", kw_only=True)
    proportions: bool = field(default=False, kw_only=True)

    @property
    def _curve(self) -> PowerCurve:
        return replace(PowerCurve(**self._curve_fields), model=ErrorModel(**self._curve_fields["model"]))

    def summary(self) -> tuple[str, dict[str, str]]:
        rows = {"rows": _rows(self.n_samples), "power": f"{self.power:.3g}", "LPC": f"{self.effect:.4g}"}
        if self.effect_low == self.effect_high:
            rows["LPC"] += " (given)"
        else:
            rows["LPC"] += f" (the pilot's estimate; 95% interval {self.effect_low:.3g} to {self.effect_high:.3g})"
            if self.solved_for == "power":
                rows["power"] += f" (from {self.low:.3g} to {self.high:.3g}, over that interval)"
            else:
                rows["rows"] += f" (from {_rows(self.low)} to {_rows(self.high)}, over the pilot's interval)"
            if not self.effect_low:
                rows["caution"] = "The pilot cannot rule out no effect. Plan for the smallest effect that would matter."
        pilot = describe_classes(self.classes, (f"{size:,}" for size in self.class_sizes))
        rows |= {"level": f"{self.alpha:g}", "pilot": pilot} | describe_metric(self)
        return "Label projection correlation: power of the test", rows


def _check_goal(n_samples: Any, power: Any, alpha: float) -> None:
    if (n_samples is None) == (power is None):
        raise ValueError(
            Message("Give either ", Argument("n_samples"), " or ", Keyword("power"), ", and the other is solved for.")
        )
    if n_samples is not None:
        check_count("n_samples", n_samples, limits.PLANNED_ROWS)
    elif check_between("power", power, 0, 1, 0.8) <= alpha:
        raise ValueError(f"A test at level {alpha:g} has a power of {power:g} with no effect at all. Ask for more.")


def _check_effect(effect: Any, model: ErrorModel) -> float:
    if check_between("effect", effect, 0, 1, 0.02) > model.ceiling:
        raise ValueError(
            f"Classes like the pilot's have an LPC of {model.ceiling:.3g} when they are completely apart, so the "
            f"effect cannot be {effect:g}. It is an LPC, and not a shift: half a standard deviation is about 0.03."
        )
    return float(effect)


def power_analysis(
    x: Any,
    y: Any,
    *,
    n_samples: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    effect: float | None = None,
    approximate: bool = False,
    nan_policy: str = "raise",
    rng: Seed = None,
    layer: str | None = None,
    metric: str = "euclidean",
    proportions: bool = False,
) -> PowerResult:
    """How many rows `independence_test` needs for a power, or what power so many rows give it.

    The planned study is of independent rows like the pilot's, with the same columns and class shares.

    Parameters
    ----------
    x, y
        The pilot study, as in `independence_test`.
    n_samples, power
        Give one, and the other is solved for. `n_samples` counts the rows of all the classes.
    alpha
        The test's level.
    effect
        An LPC to plan for, such as the smallest that would matter. By default it is the pilot's estimate, which is
        too high if the pilot was chosen because it looked good.
    approximate, nan_policy, rng, layer
        As in `independence_test`, for the pilot.
    metric, proportions
        As in `independence_test`.

    Returns
    -------
    PowerResult
        The rows and the power, with the range that the pilot's interval implies.

    See Also
    --------
    confidence_interval : The pilot's estimate and interval.
    plot_power : The whole curve.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4.

    Examples
    --------
    >>> import lpctest, numpy as np
    >>> y = np.arange(200) % 2
    >>> x = np.random.default_rng(0).normal(size=200) + 0.5 * y
    >>> plan = lpctest.power_analysis(x, y, power=0.8)
    >>> plan.low < plan.n_samples < plan.high
    True
    """
    alpha = check_between("alpha", alpha, 0, 1, 0.05)
    _check_goal(n_samples, power, alpha)
    sampling, distance = read_sampling(None, None, approximate), read_metric(x, metric, proportions)
    sample = read_sample(x, y, nan_policy, layer=layer, metric=distance)
    geometry, observation, _ = observe_sample(sample, sampling, make_generator(rng))
    hypothesis, units, sizes = sample.hypothesis, independent_units(sample.hypothesis), sample.labels.sizes
    pilot = fit_interval_model(geometry, observation, hypothesis, units)
    curve = PowerCurve.of(pilot, geometry, sizes, alpha)
    interval = interval_from(pilot, units.count(hypothesis), PILOT_LEVEL, correction=True)
    effects = interval.estimate, interval.low, interval.high
    if effect is not None:
        effects = (_check_effect(effect, curve.model),) * 3
    if power is not None:
        rows, high, low = (curve.rows_for(power, own) for own in effects)
    else:
        assert n_samples is not None
        rows = int(n_samples)
        power, low, high = (curve.power(rows, own) for own in effects)
    return PowerResult(
        n_samples=rows,
        power=float(power),
        effect=effects[0],
        low=low,
        high=high,
        solved_for="n_samples" if n_samples is None else "power",
        alpha=alpha,
        effect_low=effects[1],
        effect_high=effects[2],
        classes=sample.labels.classes,
        class_sizes=curve.class_sizes,
        _curve_fields=asdict(curve),
        **distance.fields,
    )
