"""Do these numbers depend on that label, how strongly, and how sure am I?

Label projection correlation: estimates, tests, intervals and feature screening.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lpctest.stored import restore as restore

__version__ = "0.3.0"

# Each name is imported at first use, so that `import lpctest` and `lpctest --help` load nothing heavy.
_HOMES = {
    "lpc": "estimators.lpc",
    "lpcov": "estimators.lpc",
    "rank_lpc": "estimators.lpc",
    "gaussian_lpc": "estimators.lpc",
    "gini_correlation": "estimators.measures",
    "kernel_gini_correlation": "estimators.measures",
    "correlation_ratio": "estimators.measures",
    "embed": "sample.embedding",
    "ordination": "estimators.coordinates",
    "independence_test": "inference.independence",
    "omnibus_test": "inference.omnibus",
    "OmnibusResult": "inference.omnibus",
    "spread_test": "inference.spread",
    "SpreadResult": "inference.spread",
    "confidence_interval": "inference.confidence",
    "power_analysis": "inference.power",
    "PowerResult": "inference.power",
    "lpc_anova": "inference.anova",
    "pairwise_test": "inference.pairwise",
    "IndependenceResult": "inference.results",
    "ConfidenceInterval": "inference.results",
    "WeightedChi2": "inference.null.weighted_chi2",
    "screen": "screening.features",
    "lpc_classif": "screening.features",
    "screen_classes": "screening.classes",
    "screen_labels": "screening.vectors",
    "select": "screening.selection",
    "LPCSelector": "screening.selector",
    "options": "runtime.options",
    "plot_null": "plots",
    "plot_omnibus": "plots",
    "plot_spread": "plots",
    "plot_ecdf": "plots",
    "plot_ordination": "plots",
    "plot_screen": "plots",
    "plot_classes": "plots",
    "plot_pairwise": "plots",
    "plot_power": "plots",
}

if TYPE_CHECKING:
    from lpctest.estimators.coordinates import ordination
    from lpctest.estimators.lpc import gaussian_lpc, lpc, lpcov, rank_lpc
    from lpctest.estimators.measures import correlation_ratio, gini_correlation, kernel_gini_correlation
    from lpctest.inference.anova import lpc_anova
    from lpctest.inference.confidence import confidence_interval
    from lpctest.inference.independence import independence_test
    from lpctest.inference.null.weighted_chi2 import WeightedChi2
    from lpctest.inference.omnibus import OmnibusResult, omnibus_test
    from lpctest.inference.pairwise import pairwise_test
    from lpctest.inference.power import PowerResult, power_analysis
    from lpctest.inference.results import ConfidenceInterval, IndependenceResult
    from lpctest.inference.spread import SpreadResult, spread_test
    from lpctest.plots import (
        plot_classes,
        plot_ecdf,
        plot_null,
        plot_omnibus,
        plot_ordination,
        plot_pairwise,
        plot_power,
        plot_screen,
        plot_spread,
    )
    from lpctest.runtime.options import options
    from lpctest.sample.embedding import embed
    from lpctest.screening.classes import screen_classes
    from lpctest.screening.features import lpc_classif, screen
    from lpctest.screening.selection import select
    from lpctest.screening.selector import LPCSelector as LPCSelector
    from lpctest.screening.vectors import screen_labels
else:

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return importlib.import_module("lpctest.plots")
        if name not in _HOMES:
            raise AttributeError(f"module 'lpctest' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"lpctest.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


# LPCSelector is left out, so that `from lpctest import *` works without scikit-learn.
__all__ = [
    "ConfidenceInterval",
    "IndependenceResult",
    "OmnibusResult",
    "PowerResult",
    "SpreadResult",
    "WeightedChi2",
    "confidence_interval",
    "correlation_ratio",
    "embed",
    "gaussian_lpc",
    "gini_correlation",
    "independence_test",
    "kernel_gini_correlation",
    "lpc",
    "lpc_anova",
    "lpc_classif",
    "lpcov",
    "omnibus_test",
    "options",
    "ordination",
    "pairwise_test",
    "plot_classes",
    "plot_ecdf",
    "plot_null",
    "plot_omnibus",
    "plot_ordination",
    "plot_pairwise",
    "plot_power",
    "plot_screen",
    "plot_spread",
    "power_analysis",
    "rank_lpc",
    "screen",
    "screen_classes",
    "screen_labels",
    "select",
    "spread_test",
]
