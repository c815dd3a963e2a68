"""The distribution of a weighted sum of independent chi-square variables."""

from typing import Any

import numpy as np

from lpctest.arrays import Floats
from lpctest.inference.null.laws.tails import FINE, log_survival
from lpctest.kernels.laws.descent import Precision
from lpctest.messages import Message, Setting
from lpctest.runtime import costs
from lpctest.runtime.jobs import Job, split
from lpctest.sample.arguments import read_vector
from lpctest.stored import Stored


def _chunk(weights: Floats, df: Floats, x: Floats, precision: Precision, chunk: range) -> Floats:
    rows = slice(chunk.start, chunk.stop)
    return log_survival(weights[rows], df[rows], x[rows], precision)


def log_upper_tail(weights: Any, df: Any, x: Floats, precision: Precision = FINE) -> Floats:
    """log P(Σ weights·χ²(df) > x), for one row of weights or for one row per x."""
    weights, df = (np.broadcast_to(own, (len(x), np.shape(weights)[-1])) for own in (weights, df))
    seconds = costs.weighted_chi2_tail(weights.shape[1])
    parts = Job(_chunk, (weights, df, x, precision), split(len(x), costs.CHUNK / seconds), seconds * len(x)).run()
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
    """The law of Σ wⱼ·χ²(dfⱼ), with independent terms: the limit law of LPC under independence (Theorem 4(2)).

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
    independence_test : Takes its asymptotic p-values from this law.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 4(2) and Eq. 24.

    Examples
    --------
    >>> import lpctest
    >>> law = lpctest.WeightedChi2([2, 2, 1, 1])
    >>> print(f"{law.sf(400):.3g} {law.logsf(40_000):.2f} {law.isf(0.05):.3f}")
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
