"""How work is run: options, threads, progress and Dask."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


def fold_in_pairs(combine: Callable[[Any, Any], Any], items: Iterable[Any]) -> Any:
    """Reduce along a fixed binary tree, so that the digits are the same wherever the items were made."""
    stack: list[Any] = []
    for number, item in enumerate(items, 1):
        while number % 2 == 0:
            item, number = combine(stack.pop(), item), number // 2
        stack.append(item)
    while len(stack) > 1:
        last = stack.pop()
        stack.append(combine(stack.pop(), last))
    return stack[0]


@dataclass(frozen=True, eq=False)
class Parcel:
    """A chunk that brings its own data. On a cluster it goes to one worker, where a job's shared values go to all."""

    content: Any
