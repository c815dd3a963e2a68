"""Checks of the arguments that are not data."""

import difflib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from lpctest.arrays import Flags, Floats, Seed
from lpctest.limits import Limit
from lpctest.messages import NAMES_SHOWN, Argument, Message, Setting


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(Message(Argument(name), f" must be one of {', '.join(map(repr, choices))}, not {value!r}."))


def unknown_name(argument: str, name: Any, where: str, names: Collection[Any]) -> ValueError:
    by_text = {str(known): known for known in names}
    near = [by_text[text] for text in difflib.get_close_matches(str(name), by_text)]
    listed = ", ".join(map(repr, near or list(names)[:NAMES_SHOWN])) + ", ..." * (not near and len(names) > NAMES_SHOWN)
    advice = f"Did you mean {listed}?" if near else f"Choose one of {listed}." if listed else "There are none."
    return ValueError(Message(Argument(argument), f" is {name!r}, which is not among {where}. {advice}"))


def check_count(name: str, value: Any, limit: Limit | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(Message(Argument(name), f" must be a positive integer, not {value!r}."))
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < 1:
        raise ValueError(Message(Argument(name), f" must be a positive integer, not {value!r}."))
    count: int = int(value)  # type: ignore[call-overload]
    if limit:
        limit.check(count, Message(Argument(name), " asks for"), "Ask for fewer, or leave it at its default.")
    return count


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(Message(Argument(name), f" must be True or False, not {value!r}."))


def check_between(name: str, value: Any, low: float, high: float, example: float) -> float:
    message = Message(
        Argument(name), f" must be a number strictly between {low} and {high}, such as {example}, not {value!r}."
    )
    if not isinstance(value, Real):
        raise TypeError(message)
    if not low < float(value) < high:
        raise ValueError(message)
    return float(value)


def make_generator(rng: Seed) -> np.random.Generator:
    """SciPy's convention: None, a seed or a generator. NumPy's global state is never used."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a numpy.random.Generator, not {rng!r}."
        ) from None


def read_vector(name: str, value: Any) -> Floats:
    """A copy of one or more finite real numbers."""
    try:
        vector = np.atleast_1d(np.asarray(value)).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(Message(Argument(name), f" must be a list of real numbers, not {value!r:.80}.")) from None
    if vector.ndim != 1 or not vector.size or not np.isfinite(vector).all() or np.ma.is_masked(value):
        raise ValueError(
            Message(Argument(name), f" must be a flat, non-empty list of finite numbers, not {value!r:.80}.")
        )
    return vector


OMIT_GAPS = Message("Fill them in, or pass ", Setting("nan_policy", "omit"), " to leave those rows out.")


def check_column(name: str, gaps: Flags, noun: str, n_rows: int, nan_policy: str) -> None:
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    if len(gaps) != n_rows:
        raise ValueError(
            f"x and {name} differ in length: x has {n_rows} rows and {name} has {len(gaps)}. "
            f"Pass one {noun} for each row, and transpose x if its rows are the variables."
        )
    if nan_policy == "raise" and (count := int(gaps.sum())):
        raise ValueError(
            Message(
                f"{name} has {count} missing {noun}{'s' * (count > 1)}, the first in row {gaps.argmax()}. ", OMIT_GAPS
            )
        )
