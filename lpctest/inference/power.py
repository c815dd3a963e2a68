"""Plan the next study from a pilot."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from lpctest import limits
from lpctest.adjustment import observe_sample
from lpctest.arrays import Seed
from lpctest.design import DesignArguments
from lpctest.design.study import read_sample
from lpctest.design.units import independent_units, is_plain
from lpctest.geometry import read_sampling
from lpctest.inference.design_checks import check_design
from lpctest.inference.interval import fit_interval_model
from lpctest.inference.interval.error_model import ErrorModel
from lpctest.inference.power_curve import PILOT_LEVEL, PowerCurve
from lpctest.inference.results import Summary, describe_classes, describe_metric, describe_subjects, interval_from
from lpctest.messages import Argument, Keyword, Message
from lpctest.sample.arguments import check_between, check_count, make_generator
from lpctest.sample.metrics import read_metric

_UNITS = {"row": "rows", "subject": "subjects"}  # any others are blocks, or the levels of a covariate


def _count(count: float) -> str:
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
        The range of whichever of `n_samples`, in rows, and `power` was solved for, over `effect_low` to `effect_high`.
        If the pilot cannot rule out no effect, the rows have no upper limit, and the power may be as low as `alpha`.
    solved_for
        "n_samples" or "power".
    alpha
        The test's level.
    effect_low, effect_high
        The pilot's 95% interval. Both equal `effect` if that was given.
    classes, class_sizes
        Those of the pilot. The planned study has the same shares.
    metric, proportions, varies
        As in `IndependenceResult`.
    n_units, unit
        How many to recruit, and whether they are "subjects", "matched sets" or "rows". Each has as many rows as the
        pilot's have on average.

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
    varies: str = field(default="", kw_only=True)
    n_units: float = field(default=0, kw_only=True)
    unit: str = field(default="rows", kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 3 planned only rows."""
        vars(self).update({"n_units": state["n_samples"]} | state)

    @property
    def _curve(self) -> PowerCurve:
        return replace(PowerCurve(**self._curve_fields), model=ErrorModel(**self._curve_fields["model"]))

    def summary(self) -> tuple[str, dict[str, str]]:
        sizes = {self.unit: _count(self.n_units)} | {"rows": _count(self.n_samples)}
        rows = sizes | {"power": f"{self.power:.3g}", "LPC": f"{self.effect:.4g}"}
        if self.effect_low == self.effect_high:
            rows["LPC"] += " (given)"
        else:
            rows["LPC"] += f" (the pilot's estimate; 95% interval {self.effect_low:.3g} to {self.effect_high:.3g})"
            if self.solved_for == "power":
                rows["power"] += f" (from {self.low:.3g} to {self.high:.3g}, over that interval)"
            else:
                low, high = (_count(self._curve.units_in(own)) for own in (self.low, self.high))
                rows[self.unit] += f" (from {low} to {high}, over the pilot's interval)"
            if not self.effect_low:
                rows["caution"] = "The pilot cannot rule out no effect. Plan for the smallest effect that would matter."
        pilot = describe_classes(self.classes, (f"{size:,}" for size in self.class_sizes))
        rows |= {"level": f"{self.alpha:g}", "pilot": pilot} | describe_subjects(self.varies) | describe_metric(self)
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
    blocks: Any = None,
    clusters: Any = None,
    covariates: Any = None,
) -> PowerResult:
    """How large a study `independence_test` needs for a power, or what power so many rows give it.

    The planned study is like the pilot, with the same columns, class shares and design. It is never too small to
    reach `alpha`.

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
    blocks, clusters, covariates
        The pilot's design, which the planned study keeps. It grows by subjects if there are clusters, and by matched
        sets if the blocks are small or number 30 or more. A few large batches stay as many, and grow by rows.

    Returns
    -------
    PowerResult
        The size and the power, with the range that the pilot's interval implies.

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
    design = DesignArguments(None, clusters, blocks, covariates)
    sample = read_sample(x, y, nan_policy, layer=layer, design=design, metric=distance)
    geometry, observation, _ = observe_sample(sample, sampling, make_generator(rng))
    hypothesis, units = sample.hypothesis, independent_units(sample.hypothesis)
    check_design(lambda: sample.points, hypothesis)
    pilot = fit_interval_model(geometry, observation, hypothesis, units)
    if is_plain(hypothesis, units):
        curve = PowerCurve.of(pilot, geometry, sample.labels.sizes, alpha)
    else:
        curve = PowerCurve.under_design(pilot, geometry, hypothesis, units, alpha)
    interval = interval_from(pilot, units.count(hypothesis), PILOT_LEVEL, correction=True)
    effects = interval.estimate, interval.low, interval.high
    if effect is not None:
        effects = (_check_effect(effect, curve.model),) * 3
    if power is not None:
        n_units, *limits_of_units = (curve.units_for(power, own) for own in effects)
        rows, high, low = map(curve.rows_in, [n_units, *limits_of_units])
    else:
        assert n_samples is not None
        rows, n_units = int(n_samples), curve.units_in(int(n_samples))
        power, low, high = (curve.power(int(n_units), own) for own in effects)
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
        varies=hypothesis.varies,
        n_units=n_units,
        unit=_UNITS.get(units.name, "matched sets"),
        **distance.fields,
    )
