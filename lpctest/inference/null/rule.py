"""The one rule that decides how a p-value is found. docs/p-values.md says it in words."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lpctest import limits
from lpctest.arrays import Flags, Floats, Ints
from lpctest.design.hypothesis import Hypothesis
from lpctest.inference.null import constants
from lpctest.inference.null.pvalues import NEVER, Counts, Method, PValues, from_logs, unknown_pvalues
from lpctest.messages import Message, Setting
from lpctest.sample.arguments import check_choice, check_count

METHODS = ("auto", "asymptotic", "permutation")


class Engine(Protocol):
    """Permutes the labels of one test or many. Its methods take the numbers of the chosen tests."""

    @property
    def log_permutations(self) -> Floats:
        """For each test, the log of the number of its distinct permutations."""

    def enumerate(self, chosen: Ints) -> PValues:
        """Exact p-values, from every distinct permutation."""

    def permute(self, chosen: Ints, counts: Counts, enough: int, most: int) -> None:
        """Count on at random, until a test has `enough` exceedances or has had `most` permutations."""


class Formulas:
    """What can stand in for the permutations of one test or many. A subclass overrides those that it has."""

    tail_method = Method.TAIL

    def has_asymptotic(self) -> Flags | bool:
        return False

    def asymptotic_fits(self) -> Flags | bool:
        """Whether it is near enough to the permutation distribution."""
        return False

    def log_asymptotic(self, chosen: Ints) -> Floats:
        """Log p-values, by the asymptotic null distribution."""
        raise NotImplementedError

    def n_tables(self) -> Floats | float:
        """For one column, a bound on its contingency tables of values by classes. Ties make those few."""
        return math.inf

    def enumerate_tables(self, chosen: Ints) -> PValues:
        raise NotImplementedError

    def tail_is_close(self) -> Flags | bool:
        """Whether the tail approximation is about as good as permutations. Otherwise it is only conservative."""
        return False

    def log_tail(self, chosen: Ints) -> Floats:
        """Log p-values, by the tail approximation."""
        raise NotImplementedError


@dataclass(frozen=True)
class Tests:
    """One test, or many of a kind."""

    engine: Engine
    formulas: Formulas
    exchangeable: bool = True  # False if the permuted values are only nearly so


@dataclass(frozen=True)
class Rule:
    """The method that was asked for, and when permutations stop (Besag and Clifford, 1991)."""

    method: str
    enough: int  # exceedances
    most: int  # permutations
    first_round: int  # of those, how many are made before the tail approximation may skip the others

    def for_family(self, n_tests: int) -> "Rule":
        """With enough permutations for the smallest p-value to survive an adjustment for so many tests."""
        if n_tests == 1 or self.method == "permutation":
            return self
        return replace(self, most=max(self.most, constants.PERMUTATIONS_PER_TEST * n_tests - 1))


def find_pvalues(tests: Tests, rule: Rule, wanted: Flags | bool = True) -> tuple[PValues, Counts]:
    """Each wanted test takes the first of five steps that serves it, whatever the other tests are."""
    engine, formulas, may_approximate = tests.engine, tests.formulas, rule.method != "permutation"
    n_tests = len(engine.log_permutations)
    pvalues, counts = unknown_pvalues(n_tests), Counts.zeros(n_tests)

    def unsettled(condition: Flags | bool = True) -> Ints:
        return np.flatnonzero(wanted & (pvalues.methods == Method.NONE) & condition)

    def log_tail(chosen: Ints) -> Floats:
        return np.maximum(formulas.log_tail(chosen), -engine.log_permutations[chosen])

    # 1. The asymptotic distribution, where it fits.
    if len(chosen := unsettled(takes_asymptotic(formulas, rule.method))):
        pvalues.put(chosen, from_logs(formulas.log_asymptotic(chosen), Method.ASYMPTOTIC))

    # 2. Exact enumeration, where there are few permutations or few tables.
    few = max(rule.first_round, min(rule.most, constants.MOST_ENUMERATED))
    if len(chosen := unsettled(engine.log_permutations < math.log(few + 0.5))):
        pvalues.put(chosen, engine.enumerate(chosen))
    if may_approximate and len(unsettled()) and len(chosen := unsettled(formulas.n_tables() <= rule.first_round)):
        pvalues.put(chosen, formulas.enumerate_tables(chosen))

    # 3. The sparse approximation, where it is close.
    if may_approximate and len(chosen := unsettled(formulas.tail_is_close())):
        pvalues.put(chosen, from_logs(log_tail(chosen), formulas.tail_method))

    # 4. Random permutations. After a first round, skip those of which the tail approximation expects no exceedance.
    permuted, log_tails = unsettled(), np.zeros(n_tests)
    engine.permute(permuted, counts, rule.enough, rule.first_round)
    if may_approximate and len(chosen := unsettled(counts.exceedances == 0)):
        log_tails[chosen] = log_tail(chosen)
    is_beyond_reach = log_tails < -math.log(rule.most + 1)
    engine.permute(unsettled(~is_beyond_reach), counts, rule.enough, rule.most)
    pvalues.put(permuted, counts.pvalues(permuted, rule.enough))

    # 5. The tail approximation, where no permutation was as extreme as the data, and it can say more.
    pvalues.put(is_beyond_reach, from_logs(log_tails[is_beyond_reach], formulas.tail_method))

    if not tests.exchangeable:
        _raise_to_asymptotic(pvalues, formulas)
    return pvalues, counts


def takes_asymptotic(formulas: Formulas, method: str) -> Flags | bool:
    """Under "auto" the asymptotic distribution has to fit. Under "asymptotic" it need only exist."""
    if method == "auto":
        return formulas.asymptotic_fits()
    return method == "asymptotic" and formulas.has_asymptotic()


def _raise_to_asymptotic(pvalues: PValues, formulas: Formulas) -> None:
    """Permutations of values that are not quite exchangeable can mislead, so take the larger of two p-values."""
    if len(chosen := np.flatnonzero((pvalues.values < 1) & (pvalues.methods != Method.ASYMPTOTIC))):
        logs = formulas.log_asymptotic(chosen)
        is_larger = logs > pvalues.logs[chosen]
        pvalues.put(chosen[is_larger], from_logs(logs[is_larger], Method.ASYMPTOTIC))


def read_rule(method: str, n_resamples: int) -> Rule:
    """The rule of a single test.

    method="permutation" makes all of `n_resamples`. Otherwise a test stops once its p-value is sure to be above
    `LEVEL`, so that a significant one loses no precision.
    """
    check_choice("method", method, METHODS)
    asked = check_count("n_resamples", n_resamples, limits.RESAMPLES)
    if method == "permutation":
        return Rule(method, NEVER, asked, asked)
    enough = math.floor(constants.LEVEL * (max(asked, constants.USUAL_PERMUTATIONS) + 1)) + 1
    return Rule(method, enough, asked, asked)


def quick_rule(method: str, most: int) -> Rule:
    """The rule of a screen, and of `approximate=True`. It gives up some precision to stop sooner."""
    return Rule(method, constants.ENOUGH_EXCEEDANCES, most, min(constants.FIRST_ROUND, most))


def check_method(method: str, hypothesis: Hypothesis) -> None:
    """Refuse an asymptotic p-value under a design that has none."""
    if method == "asymptotic" and not (hypothesis.is_free or hypothesis.has_blocks_alone):
        ignored = f"The asymptotic distribution ignores {' and '.join(hypothesis.given.names)}. Use "
        raise ValueError(Message(ignored, Setting("method", "permutation"), " or 'auto'."))
