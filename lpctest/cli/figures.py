"""Save the figure that --plot asks for."""

import io
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from lpctest.cli.messages import note
from lpctest.extras import require


def _save(figure: Any, target: Any, path: str) -> None:
    try:
        figure.savefig(target, format=Path(path).suffix[1:].lower(), dpi=150)
    except MemoryError:
        raise
    except Exception as error:  # the formats that call other programs have no common type of error
        cause = str(error).strip().partition("\n")[0]
        raise ValueError(f"Cannot write {path} ({cause}). Try another format, such as .png or .pdf.") from None


def prepare_plot(path: str, inputs: list[str | None]) -> None:
    """Fail before the work, not after it."""
    for source in filter(None, inputs):
        with suppress(OSError, io.UnsupportedOperation):  # either does not exist
            if os.path.samestat(os.stat(path), os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)):
                raise ValueError(f"--plot {path} would overwrite the input. Give the figure another name.")
    require("matplotlib", "plots", "--plot").use("agg")
    formats = require("matplotlib.backend_bases", "plots", "--plot").FigureCanvasBase.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats or Path(path).is_dir():
        raise ValueError(f"--plot needs a file name that ends in a format such as .png, .pdf or .svg, not {path!r}.")
    if not Path(path).parent.is_dir():
        raise ValueError(f"Cannot write {path}: its folder does not exist. Create it first.")
    trial = require("matplotlib.figure", "plots", "--plot").Figure((1, 1), layout="constrained")
    trial.suptitle("text")
    _save(trial, io.BytesIO(), path)


def save_plot(draw: Callable[[], Any], path: str) -> None:
    with warnings.catch_warnings(record=True) as caught:
        figure = draw().figure
        require("matplotlib.pyplot", "plots", "--plot").close(figure)  # else pyplot would keep it
        _save(figure, path, path)
    if any("Glyph" in str(warning.message) for warning in caught):
        note("The figure's font lacks some letters of the names. Set font.family in a matplotlibrc file.")
