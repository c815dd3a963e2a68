"""From a formula's text to its terms, and from those and the data to each term's values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from lpctest import limits
from lpctest.arrays import Floats
from lpctest.design.expressions import Expression
from lpctest.sample.covariates import crossed
from lpctest.sample.labels import Labels

_EXAMPLE = 'such as "diet * week + age"'


@dataclass(frozen=True)
class Formula:
    """Each term is the product of some expressions. The mean is always fitted, and is not among them."""

    terms: tuple[tuple[Expression, ...], ...]

    @property
    def expressions(self) -> dict[str, Expression]:
        return {expression.text: expression for term in self.terms for expression in term}

    @property
    def variables(self) -> list[str]:
        """The columns that it reads."""
        return list(dict.fromkeys(name for own in self.expressions.values() for name in own.variables))


def parse_formula(text: str) -> Formula:
    """Nothing in it is run."""
    import formulaic

    if not isinstance(text, str):
        raise TypeError(f"The formula must be text, {_EXAMPLE}, not {type(text).__name__}.")
    if "|" in text and "`" not in text:
        raise ValueError("The formula has no random effects, such as (1 | subject). Pass the subjects as clusters.")
    try:
        parsed = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError, RecursionError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise ValueError(
            f"The formula {text!r:.200} cannot be read: {cause}. Put a name that has spaces or signs between backticks."
        ) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"x is the response, so give only the formula's right-hand side, {_EXAMPLE}.")
    readers = {"lookup": Expression.of_column, "python": Expression.parse}
    terms = [
        tuple(readers[own.eval_method.value](own.expr) for own in term.factors if own.eval_method.value in readers)
        for term in parsed
    ]
    if not any(terms):
        raise ValueError(f"The formula {text!r} has no term to test. Name some columns, {_EXAMPLE}.")
    return Formula(tuple(filter(None, terms)))


@dataclass(frozen=True, eq=False)
class Term:
    """Its columns are each of its numbers, within each of its categories."""

    expressions: tuple[Expression, ...]
    categories: Labels  # one class, if it has none
    numbers: Floats | None  # by [row, column]

    @property
    def name(self) -> str:
        return ":".join(expression.text for expression in self.expressions)

    @property
    def variables(self) -> set[str]:
        return {name for expression in self.expressions for name in expression.variables}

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
            return Labels(codes.ravel().astype(np.int32), tuple(range(len(distinct))))
        values = values / 2 - np.median(values / 2, axis=0)
    return np.asarray(values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny))


def evaluate_terms(formula: Formula, columns: Mapping[str, Any]) -> list[Term]:
    """For columns without gaps, as `Expression.evaluate` takes them."""
    values = {text: expression.evaluate(columns) for text, expression in formula.expressions.items()}
    present = [{own.text for own in term} for term in formula.terms] + [set()]
    n, terms = len(next(iter(columns.values()))), []
    for expressions, texts in zip(formula.terms, present, strict=False):
        # A number's origin counts for nothing if the term without it is in the model too.
        parts = [_tamed(values[own.text], texts - {own.text} in present) for own in expressions]
        categories = [part for part in parts if isinstance(part, Labels)] or [Labels(np.zeros(n, np.int32), (0,))]
        numbers = [part for part in parts if not isinstance(part, Labels)]
        terms.append(Term(expressions, crossed(categories), reduce(_products, numbers) if numbers else None))
    return terms
