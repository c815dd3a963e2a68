"""Population values that the paper derives."""

from typing import Any

import numpy as np

from lpctest.sample.arguments import read_vector


def gaussian_lpc(sigmas: Any, probabilities: Any = None) -> float:
    """The LPC of classes N(0, σₖ²·I), in any dimension (Theorem 1(6)).

    These classes share a centre and differ only in spread, which tests of means cannot see. Use it as a known truth, or
    for a sense of scale.

    Parameters
    ----------
    sigmas
        Each class's standard deviation.
    probabilities
        Each class's share. The default is equal shares.

    Returns
    -------
    float
        The population's LPC.

    See Also
    --------
    lpc : The estimate from a sample.

    References
    ----------
    Liu and Shang, *Measuring Feature-Label Dependence Using Projection Correlation Statistic*, Theorem 1(6).

    Examples
    --------
    >>> import lpctest
    >>> round(lpctest.gaussian_lpc([1, 3]), 4)
    0.0412
    """
    scales = read_vector("sigmas", sigmas)
    if np.any(scales <= 0):
        raise ValueError(f"sigmas must be positive standard deviations, not {scales.tolist()}.")
    shares = (
        np.full(len(scales), 1 / len(scales)) if probabilities is None else read_vector("probabilities", probabilities)
    )
    if len(shares) != len(scales) or np.any(shares < 0) or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(
            f"probabilities must be {len(scales)} non-negative shares that sum to 1, not {shares.tolist()}."
        )
    correlations = (scales[:, None] / np.hypot(scales[:, None], scales)) ** 2
    return max(0.0, float(3 / np.pi * np.sum(np.outer(shares, shares) * (np.arcsin(correlations) - np.pi / 6))))
