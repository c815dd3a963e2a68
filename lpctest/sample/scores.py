"""Read the numbers that put the classes in order, for a test of trend."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpctest.messages import Argument, Message
from lpctest.sample.arguments import read_vector
from lpctest.sample.labels import Labels

_CLASSES_SHOWN = 12


def _listed(classes: Any) -> str:
    return ", ".join(map(repr, classes[:_CLASSES_SHOWN])) + ", ..." * (len(classes) > _CLASSES_SHOWN)


def with_scores(labels: Labels, scores: Any) -> Labels:
    """`scores` is None, a sequence in the order of the classes, or a mapping from them, such as a Series."""
    if scores is None:
        return labels
    name, classes = Argument("scores"), labels.classes
    if hasattr(scores, "items"):
        by_class = dict(scores.items())
        if missing := [label for label in classes if label not in by_class]:
            raise ValueError(Message(name, f" has no number for {_listed(missing)}. Give one for every class."))
        scores = [by_class[label] for label in classes]
    numbers = read_vector("scores", scores)
    if len(numbers) != len(classes):
        raise ValueError(
            Message(
                name,
                f" has {len(numbers):,} numbers for {len(classes):,} classes. Give one for each class, not for each "
                f"row: by name, or in the order {_listed(classes)}.",
            )
        )
    if len(classes) > 1 and np.all(numbers == numbers[0]):
        raise ValueError(Message(name, " are all equal, so there is no trend to test. Give the classes their order."))
    return replace(labels, scores=numbers[None])
