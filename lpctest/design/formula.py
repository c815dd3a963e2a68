"""The values of a formula's terms, from the data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from lpctest import limits
from lpctest.arrays import Floats
from lpctest.design.notation import Formula, Product
from lpctest.sample.covariates import crossed
from lpctest.sample.labels import Labels


@dataclass(frozen=True, eq=False)
class Term:
    """Its columns are each of its numbers, within each of its categories."""

    expressions: Product
    categories: Labels  # one class, if it has none
    numbers: Floats | None  # by [row, column]

    @property
    def name(self) -> str:
        return ":".join(expression.text for expression in self.expressions)

    @property
    def variables(self) -> set[str]:
        return {name for expression in self.expressions for name in expression.variables}

    @property
    def is_curve(self) -> bool:
        """Whether the formula has already chosen its shape, as with bs()."""
        return self.numbers is not None and self.numbers.shape[1] > 1

    def contains(self, other: "Term") -> bool:
        return {own.text for own in other.expressions} <= {own.text for own in self.expressions}

    @cached_property
    def columns(self) -> list[Floats | Labels]:
        """As covariates, for adjusting."""
        if self.numbers is None:
            return [self.categories]
        count = len(self.categories.classes)
        limits.DENSE_TERMS.check(count * self.numbers.shape[1], f"{self.name!r} makes", "Merge some levels.")
        return [own * (self.categories.codes == code) for code in range(count) for own in self.numbers.T]

    @cached_property
    def labels(self) -> Labels:
        """For testing. With numbers, a class is a distinct row of them, and they are its scores."""
        if self.numbers is None:
            return self.categories
        columns = np.array(self.columns, np.float64)
        scores, codes = np.unique(columns, axis=1, return_inverse=True)
        return Labels(codes.ravel().astype(np.int32), tuple(range(scores.shape[1])), self.name, scores)


def _products(one: Floats, other: Floats) -> Floats:
    return (one[:, :, None] * other[:, None]).reshape(len(one), -1)


def _tamed(values: Labels | Floats, is_free_to_shift: bool) -> Labels | Floats:
    """The same span in the model, without a large offset or unit. Two values are two categories."""
    if isinstance(values, Labels):
        return values
    if is_free_to_shift:
        distinct, codes = np.unique(values, axis=0, return_inverse=True)
        if len(distinct) <= 2:
            return Labels(codes.ravel().astype(np.int32), tuple(distinct[:, 0].tolist()))
        values = values / 2 - np.median(values / 2, axis=0)
    return np.asarray(values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny))


def _free_to_shift(term: set[str], numbers: list[str], present: list[set[str]]) -> list[str]:
    """The numbers whose origins count for nothing, because the model has every term that shifting them would add."""
    free, reached = [], [term]
    for name in numbers:
        if all(own - {name} in present for own in reached):
            free.append(name)
            reached += [own - {name} for own in reached]
    return free


def evaluate_random_factor(formula: Formula, columns: Mapping[str, Any]) -> Term | None:
    """Its columns are categories, even if they are written as numbers."""
    if not formula.random:
        return None
    term = Term(formula.random, crossed([own.as_factor().evaluate(columns) for own in formula.random]), None)
    return replace(term, categories=replace(term.categories, name=term.name))


def evaluate_terms(formula: Formula, columns: Mapping[str, Any]) -> list[Term]:
    """For columns without gaps, as `Expression.evaluate` takes them."""
    values = {text: expression.evaluate(columns) for text, expression in formula.expressions.items()}
    present = [{own.text for own in term} for term in formula.terms] + [set()]
    n, terms = len(next(iter(columns.values()))), []
    for expressions, texts in zip(formula.terms, present, strict=False):
        numeric = [own.text for own in expressions if not isinstance(values[own.text], Labels)]
        free = _free_to_shift(texts, numeric, present)
        parts = [_tamed(values[own.text], own.text in free) for own in expressions]
        categories = [part for part in parts if isinstance(part, Labels)] or [Labels(np.zeros(n, np.int32), (0,))]
        numbers = [part for part in parts if not isinstance(part, Labels)]
        terms.append(Term(expressions, crossed(categories), reduce(_products, numbers) if numbers else None))
    return terms
