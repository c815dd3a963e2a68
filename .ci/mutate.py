"""python .ci/mutate.py [--seconds S] [--again LOG] SOURCE ... : print the small changes that no test notices.

The tests run once, to learn which lines each reaches and to load the kernels. Each change is then made in a forked
copy of that process, which runs the quickest tests of its line. Tools that restart Python for each change take days.
A survivor may only have outlasted the time, so try those that matter `--again` with more seconds.
"""

import argparse
import ast
import copy
import gc
import os
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import coverage
import pytest
from _pytest.runner import runtestprotocol
from _pytest.warnings import catch_warnings_for_item

TESTS = [
    "tests/design",
    "tests/inference",
    "tests/screening",
    "tests/released",
    "tests/sample/test_inputs.py",
    "tests/sample/test_named.py",
    "tests/estimators/test_vertices.py",
    "tests/test_plots.py",
]
_SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
_BOUNDS = {"min", "max", "np.minimum", "np.maximum"}


def _changes(node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Pairs of an expression and its stand-in: a fixed condition, a dropped guard or bound, or a swapped operator."""
    if isinstance(node, ast.If | ast.IfExp):
        yield from ((node.test, ast.Constant(value)) for value in (True, False))
    elif isinstance(node, ast.BoolOp):
        for dropped in node.values:
            rest = [value for value in node.values if value is not dropped]
            yield node, rest[0] if len(rest) == 1 else ast.BoolOp(node.op, rest)
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        yield from ((node, side) for side in (node.left, node.right))
    elif isinstance(node, ast.BinOp) and type(node.op) in _SWAPS:
        yield node, ast.BinOp(node.left, _SWAPS[type(node.op)](), node.right)
    elif isinstance(node, ast.Call) and ast.unparse(node.func) in _BOUNDS and len(node.args) == 2:
        yield from ((node, argument) for argument in node.args)


def _mutants(tree: ast.Module) -> dict[tuple[int, str], tuple[ast.expr, ast.expr]]:
    statements = [each for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) for each in node.body]
    pairs = [pair for statement in statements for node in ast.walk(statement) for pair in _changes(node)]
    return {(old.lineno, f"{ast.unparse(old)}  →  {ast.unparse(new)}"): (old, new) for old, new in pairs}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested(inner)


def _plant(path: Path, tree: ast.Module, old: ast.expr, new: ast.expr, functions: list[FunctionType]) -> None:
    changed = ast.fix_missing_locations(copy.deepcopy(tree, {id(old): ast.copy_location(copy.copy(new), old)}))
    codes = {(code.co_name, code.co_firstlineno): code for code in _nested(compile(changed, path, "exec"))}
    for function in functions:
        code = codes.get((function.__code__.co_name, function.__code__.co_firstlineno))
        if code and code.co_freevars == function.__code__.co_freevars:
            function.__code__ = code


def _passes(test: pytest.Item) -> bool:
    with catch_warnings_for_item(test.config, test.ihook, "runtest", test):
        return not any(report.failed for report in runtestprotocol(test, log=False))


class Mutation:
    """A pytest plugin, which takes the place of the usual loop over tests."""

    def __init__(self, paths: list[Path], seconds: float, only: str | None) -> None:
        self.paths, self.seconds, self.only = paths, seconds, only
        self.times: dict[pytest.Item, float] = {}

    def _trace(self, tests: list[pytest.Item]) -> Any:
        tracer = coverage.Coverage(data_file=None, include=list(map(str, self.paths)))
        tracer.start()
        for test in tests:
            tracer.switch_context(test.nodeid)
            _passes(test)
        tracer.stop()
        for test in tests:  # a test that cannot run in a forked process, as with Polars, would seem to catch anything
            start = time.perf_counter()
            if self._fate([test]) == "survived":
                self.times[test] = time.perf_counter() - start
            else:
                print(f"Left out: {test.nodeid}", file=sys.__stderr__)
        return tracer.get_data()

    def _fate(self, tests: list[pytest.Item], *change: Any) -> str:
        if child := os.fork():
            return {0: "survived", signal.SIGALRM: "hung"}.get(os.waitpid(child, 0)[1], "caught")
        try:
            signal.alarm(int(3 * self.seconds) + 3)
            if change:
                _plant(*change)
            deadline = time.perf_counter() + self.seconds
            os._exit(not all(_passes(test) for test in tests if time.perf_counter() < deadline))
        finally:
            os._exit(1)

    def _ordered(self, names: set[str]) -> list[pytest.Item]:
        """The quickest first, but one case of every test before a second of any."""
        seen: dict[str, int] = {}
        ranks = {}
        for test in sorted((test for test in self.times if test.nodeid in names), key=self.times.__getitem__):
            ranks[test] = seen[test.nodeid.partition("[")[0]] = seen.get(test.nodeid.partition("[")[0], 0) + 1
        return sorted(ranks, key=lambda test: ranks[test] * (self.times[test] + 0.02))

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        data, tried, survived = self._trace(session.items), 0, 0
        live = [each for each in gc.get_objects() if type(each) is FunctionType]
        for path in self.paths:
            tree, reached = ast.parse(path.read_text(encoding="utf-8")), data.contexts_by_lineno(str(path))
            functions = [function for function in live if function.__code__.co_filename == str(path)]
            for (line, text), (old, new) in sorted(_mutants(tree).items(), key=lambda item: item[0]):
                if self.only is None or text in self.only:
                    tests, tried = self._ordered(set(reached.get(line, ()))), tried + 1
                    if (fate := self._fate(tests, path, tree, old, new, functions)) != "caught":
                        survived += fate == "survived"
                        print(f"{path.name}:{line} {fate} {len(tests)} tests:  {text}", file=sys.__stderr__, flush=True)
        print(f"{survived} of {tried} changes survived.", file=sys.__stderr__)
        return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", type=Path, metavar="SOURCE", help="files or folders")
    parser.add_argument("--seconds", type=float, default=2, help="of tests for each change; default: 2")
    parser.add_argument("--again", type=Path, metavar="LOG", help="try only the survivors of an earlier run")
    options = parser.parse_args()
    found = [path.resolve() for source in options.sources for path in sorted(source.rglob("*.py")) or [source]]
    plugin = Mutation(found, options.seconds, options.again and options.again.read_text(encoding="utf-8"))
    sys.exit(
        pytest.main(
            [*TESTS, "-q", "-p", "no:faulthandler", "--capture=sys", "--tb=no", "--assert=plain"], plugins=[plugin]
        )
    )
