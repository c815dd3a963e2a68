"""Say when an interval rests on too few independent units. docs/calibration.md has the measurements."""

from collections.abc import Iterable

from lpctest.design.units import UnitCount
from lpctest.messages import warn
from lpctest.text import counted

_FEWEST_IN_A_CLASS = 10
_FEWEST_IN_ALL = 20
_LEAST_WORTH = 4  # ten units of the usual, geometric sizes are worth more


def _cause_and_remedy(count: UnitCount) -> tuple[str, str] | None:
    name, total, fewest, worth = count
    if fewest < min(total, _FEWEST_IN_A_CLASS):
        cause = f"A class has only {counted(fewest, name)}. With fewer than {_FEWEST_IN_A_CLASS}"
        return cause, "merge or leave out the small classes"
    if total < _FEWEST_IN_ALL:
        cause = f"The comparison has only {counted(total, name)}. With fewer than {_FEWEST_IN_ALL} independent units"
        return cause, "gather more"
    if worth < _LEAST_WORTH:
        cause = f"A class has only as much as {counted(round(worth), name)} of equal size would give, since a few hold"
        return f"{cause} most of its rows. With so little", "keep only some rows of the largest"
    return None


def point_out_few_units(counts: Iterable[UnitCount]) -> None:
    """One warning, for the comparison that has the fewest."""
    for count in sorted(counts, key=lambda own: own.fewest):
        if found := _cause_and_remedy(count):
            return warn(
                f"{found[0]}, the interval can miss several times as often as it should. Treat it as a rough guide, or "
                f"{found[1]}. A p-value is not affected."
            )
