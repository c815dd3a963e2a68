"""The distribution of a weighted sum of chi-squares, with a small relative error however far out in its tails.

P(Q > x) is the integral of exp(φ(s)) / 2πi, where φ = log M(s) − sx − log s and M is the moment generating
function. Along the path of steepest descent from φ's saddlepoint c, φ = φ(c) − τ²/2 is real, so nothing
oscillates or cancels. Im φ′ > 0 in the upper half-plane, so Newton's method has one point to find for each τ.
"""

from typing import Any

import numpy as np

from lpctest.arrays import Floats, spans
from lpctest.kernels.distributions.descent import Precision, find_saddlepoints, integrate_paths
from lpctest.messages import Message, Setting
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job
from lpctest.sample.arguments import read_vector
from lpctest.stored import Stored

_NEAREST = 1e-250  # to the end of the support; any nearer, the tail is a power of x
_FARTHEST = 1e290  # past this x, the logarithm of the tail is −x to rounding
_EXACT = 1e-9  # an error in the saddlepoint, in standard deviations, that the path does not feel

FINE = Precision(60, 0.25, 1e-5, 3e-6, 1e-11)
QUICK = Precision(20, 0.6, 0.2, 5e-2, 5e-3)  # good to 0.3%, for screening


def _row_products(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("tw,tw->t", one, other))


def _by_steepest_descent(weights: Floats, powers: Floats, x: Floats, precision: Precision) -> Floats:
    """For weights that are one over their poles, and powers that are half the degrees of freedom."""
    rates, (c, integrals) = np.empty(weights.shape), np.empty((2, len(x)))
    find_saddlepoints(weights, powers, x, precision.bisections, rates, c)
    shares = weights * c[:, None]
    # Beside the nearest pole, only its rate still has the digits of 1 − share.
    logs = np.where(shares < 0.5, np.log1p(-shares), np.log(weights / rates))
    height = -c * x - np.log(c) - _row_products(powers, logs)
    rates, powers = np.column_stack([rates, -1 / c]), np.column_stack([powers, np.ones(len(c))])
    steepest = np.abs(rates).max(axis=1)
    rates /= steepest[:, None]
    deviations = np.sqrt(_row_products(powers, rates**2))
    rates, x = rates / deviations[:, None], x / steepest / deviations
    # The path must start at a saddlepoint, so a rough c follows that of the x nearby which it belongs to.
    nearby = _row_products(powers, rates)
    integrate_paths(rates, powers, np.where(np.abs(nearby - x) < _EXACT, x, nearby), precision, integrals)
    return np.asarray(height + np.log(integrals / np.pi / deviations) - np.log(steepest))


def _log_tail_above_mean(weights: Floats, df: Floats, x: Floats, precision: Precision) -> Floats:
    is_bounded = weights.max(axis=1) <= 0
    unit = np.where(is_bounded, -weights.min(axis=1), weights.max(axis=1))
    is_near_end = is_bounded & (x / unit > -_NEAREST)
    beyond = np.sum(df * (weights != 0), axis=1) / 2 * (np.log(-x) - np.log(unit) - np.log(_NEAREST))
    scaled = np.where(is_near_end, -_NEAREST, x / unit) / 2
    logs = np.where(is_bounded & (x >= 0), -np.inf, -scaled)
    if (inside := logs > -_FARTHEST).any():
        weights = np.ascontiguousarray(weights[inside] / unit[inside, None])
        logs[inside] = _by_steepest_descent(weights, np.ascontiguousarray(df[inside] / 2), scaled[inside], precision)
    return np.minimum(logs + np.where(is_near_end & inside, beyond, 0), 0)


def _log_survival(weights: Floats, df: Floats, x: Floats, precision: Precision, rows: slice) -> Floats:
    """log P(Q > x), for a row of weights and of degrees of freedom at each x. NaN means no convergence."""
    weights, df, x = weights[rows], df[rows], x[rows]
    signs = np.where(x >= np.sum(weights * df, axis=1), 1.0, -1.0)  # below the mean, it is one less the tail of −Q
    with np.errstate(all="ignore"):
        logs = _log_tail_above_mean(weights * signs[:, None], df, x * signs, precision)
        return np.where(signs > 0, logs, np.log1p(-np.exp(logs)))


def log_upper_tail(weights: Any, df: Any, x: Floats, precision: Precision = FINE) -> Floats:
    """log P(Σ weights·χ²(df) > x), for one row of weights or for one row per x."""
    weights, df = (np.broadcast_to(own, (len(x), np.shape(weights)[-1])) for own in (weights, df))
    seconds = costs.weighted_chi2_tail(weights.shape[1])
    parts = Job(
        _log_survival, (weights, df, x, precision), spans(len(x), costs.CHUNK / seconds), seconds * len(x)
    ).run()
    tails = np.concatenate([np.empty(0), *parts])
    if np.isnan(tails).any():
        raise ValueError(
            Message(
                f"The weighted chi-square tail at {x[np.isnan(tails)][0]:g} did not converge, which can happen with "
                "far less than one degree of freedom. Use larger df or, in a test, ",
                Setting("method", "permutation"),
                ".",
            )
        )
    return tails


def _numbers(name: str, value: Any) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {value!r:.80}.")
    if np.isnan(array).any() or np.ma.is_masked(value):
        raise ValueError(f"{name} contains NaN. Drop or fill in the missing values.")
    return array.astype(np.float64)


class WeightedChi2(Stored):
    """The distribution of Σ wⱼ·χ²(dfⱼ), with independent terms: LPC's asymptotic null distribution (Theorem 4(2)).

    Both tails have a relative error below 1e-6 however small they are, and the logarithms stay right past
    underflow. The methods take numbers or arrays.

    Parameters
    ----------
    weights
        Of either sign, and not all zero.
    df
        Degrees of freedom: one positive number, or one for each weight.

    See Also
    --------
    independence_test : Takes its asymptotic p-values from this distribution.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4(2) and Eq. 24.

    Examples
    --------
    >>> import lpctest
    >>> null = lpctest.WeightedChi2([2, 2, 1, 1])
    >>> print(f"{null.sf(400):.3g} {null.logsf(40_000):.2f} {null.isf(0.05):.3f}")
    7.44e-44 -9999.31 14.705
    """

    def __init__(self, weights: Any, df: Any = 1) -> None:
        self.weights, degrees = read_vector("weights", weights), read_vector("df", df)
        if not self.weights.any():
            raise ValueError("Every weight is zero. Pass at least one that is not.")
        if len(degrees) not in (1, len(self.weights)) or np.any(degrees <= 0):
            raise ValueError(
                f"df must be one positive number, or one for each of {len(self.weights)} weights, not {df!r}."
            )
        self.df = np.broadcast_to(degrees, self.weights.shape)
        self.weights.flags.writeable = False

    def __repr__(self) -> str:
        return f"WeightedChi2({np.array2string(self.weights, threshold=8)}, df={np.array2string(self.df, threshold=8)})"

    def mean(self) -> float:
        """Σ w·df."""
        return float(np.sum(self.weights * self.df))

    def var(self) -> float:
        """2·Σ w²·df."""
        return float(2 * np.sum(self.weights**2 * self.df))

    def _log_tail(self, x: Any, sign: int) -> Any:
        points = _numbers("x", x)
        return log_upper_tail(sign * self.weights, self.df, sign * points.ravel()).reshape(points.shape)[()]

    def logsf(self, x: Any) -> Any:
        """log P(Q > x)."""
        return self._log_tail(x, 1)

    def logcdf(self, x: Any) -> Any:
        """log P(Q ≤ x)."""
        return self._log_tail(x, -1)

    def sf(self, x: Any) -> Any:
        """P(Q > x)."""
        return np.exp(self.logsf(x))

    def cdf(self, x: Any) -> Any:
        """P(Q ≤ x)."""
        return np.exp(self.logcdf(x))

    def _quantile(self, q: Any, sign: int) -> Any:
        levels = _numbers("q", q)
        if np.any((levels < 0) | (levels > 1)):
            raise ValueError(f"q must be probabilities between 0 and 1, not {q!r:.80}.")
        # Solve in the smaller tail, where the logarithm is informative.
        roots = [self._solve(level, sign) if level <= 0.5 else self._solve(1 - level, -sign) for level in levels.flat]
        return np.reshape(roots, levels.shape)[()]

    def _solve(self, tail: float, sign: int) -> float:
        from scipy.optimize import brentq

        unit = np.abs(self.weights).max()
        weights = sign * self.weights / unit
        if tail == 0:
            return sign * np.inf if weights.max() > 0 else 0.0

        def point(t: float) -> float:  # a scale on which the tail is gentle, right up to an end of the support
            return float(np.exp(t) if weights.min() >= 0 else -np.exp(-t) if weights.max() <= 0 else np.sinh(t))

        def excess(t: float) -> float:
            return float(log_upper_tail(weights, self.df, np.array([point(t)]))[0] - np.log(tail))

        for reach in (2.0, 8.0, 32.0, 128.0, 700.0):
            if excess(-reach) >= 0 >= excess(reach):
                return float(sign * unit * point(brentq(excess, -reach, reach, xtol=1e-14, maxiter=500)))
        return 0.0  # the quantile itself underflows

    def isf(self, q: Any) -> Any:
        """The x with P(Q > x) = q."""
        return self._quantile(q, 1)

    def ppf(self, q: Any) -> Any:
        """The x with P(Q ≤ x) = q."""
        return self._quantile(q, -1)
