"""The order in which partial results are combined."""

from collections.abc import Callable, Iterable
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
