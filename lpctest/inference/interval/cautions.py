"""Say when an interval rests on too few independent units. docs/calibration.md has the measurements."""

from collections.abc import Iterable

from lpctest.design.units import UnitCount
from lpctest.messages import warn

_FEWEST_IN_A_CLASS = 10
_FEWEST_IN_ALL = 20


def _counted(count: int, name: str) -> str:
    plural = "strata" if name == "stratum" else f"{name}s"
    return f"{count} {name if count == 1 else plural}"


def point_out_few_units(counts: Iterable[UnitCount]) -> None:
    """One warning, for the comparison that has the fewest."""
    few = [own for own in counts if own.fewest < _FEWEST_IN_A_CLASS or own.total < _FEWEST_IN_ALL]
    if not few:
        return
    name, total, fewest = min(few, key=lambda own: own.fewest)
    if fewest < min(total, _FEWEST_IN_A_CLASS):
        cause = f"A class has only {_counted(fewest, name)}. With fewer than {_FEWEST_IN_A_CLASS}"
        remedy = "merge or leave out the small classes"
    else:
        cause = f"The study has only {_counted(total, name)}. With fewer than {_FEWEST_IN_ALL} independent units"
        remedy = "gather more"
    warn(
        f"{cause}, the interval can miss several times as often as it should. Treat it as a rough guide, or {remedy}. "
        "A p-value is not affected."
    )
