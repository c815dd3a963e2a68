"""Stata's .dta files. A value that has a label is read as that label."""

import io
import re

import pandas as pd

from lpctest.cli.messages import note, quoted
from lpctest.cli.readers.content import check_bytes
from lpctest.cli.readers.frames import frame_grid
from lpctest.cli.readers.grid import Grid, as_whole_cell, reading


def is_stata(content: bytes) -> bool:
    """Before release 117 a file starts with its release, its byte order and a one."""
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00", content))


def stata_grid(path: str, content: bytes) -> Grid:
    check_bytes(path, len(content))
    # pandas refuses to apply labels that two values share.
    with reading(path, "a Stata file"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame, label_sets = reader.read(convert_categoricals=False), reader.value_labels()
        labelled = {
            name: label_sets[own] for name, own in zip(frame, reader._lbllist, strict=True) if own in label_sets
        }
    categories = []
    for name, labels in labelled.items():
        values = frame[name].dropna().unique()
        used = pd.Series([labels[value] for value in values if value in labels], dtype=object)
        if shared := list(used[used.duplicated()].unique()):
            note(f"In {name!r}, values that share a label were merged: {quoted(shared)}.")
        if len(used) == len(values):  # otherwise it is a number, with labels such as "refused"
            categories.append(name)
        frame[name] = pd.Series([labels.get(value, value) for value in frame[name].to_numpy()], frame.index, object)
    return frame_grid(path, frame, categories, convert=as_whole_cell)
