"""Pickles: those that earlier releases wrote, and the form of new ones.

Format 1 names the modules that its classes were in. Stand-ins for the ones that have moved are registered here.
Later pickles name only `lpctest.restore` and a public class, and hold plain values, so any module can move.
"""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

_MOVED = {
    "inference.limits": {
        "Evidence": "inference.interval.confidence_limits.IntervalModel",
        "Component": "inference.interval.error_model.ErrorModel",
    },
    "inference.null_law": {"NullLaw": "inference.null.asymptotic.NullDistribution"},
    "inference.weighted_chi2": {"WeightedChi2": "inference.null.weighted_chi2.WeightedChi2"},
}


def _find(homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(name)
    module, _, own_name = homes[name].rpartition(".")
    return getattr(importlib.import_module(f"lpctest.{module}"), own_name)


for _old, _homes in _MOVED.items():
    sys.modules[f"lpctest.{_old}"] = _stand_in = ModuleType(f"lpctest.{_old}")
    vars(_stand_in)["__getattr__"] = partial(_find, _homes)


def restore(name: str) -> Any:
    """An empty instance of a public class, for pickle to fill."""
    return object.__new__(getattr(sys.modules["lpctest"], name))


restore.__module__ = "lpctest"


class Stored:
    """A public class that pickles by its public name. Users' subclasses pickle as usual."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        usual = super().__reduce_ex__(max(protocol, 2))
        if not type(self).__module__.startswith("lpctest."):
            return usual
        return restore, (type(self).__name__,), usual[2]
