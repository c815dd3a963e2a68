"""What each command does."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import lpctest
from lpctest.cli.dataset import Dataset
from lpctest.cli.features import point_out_swamping, rescaled
from lpctest.cli.labels import read_scores, spelling_of
from lpctest.cli.loading import load_dataset
from lpctest.cli.messages import note, with_flags
from lpctest.cli.parser import SCREENS
from lpctest.cli.render import prepare_plot, render_result, render_table, render_test, save_plot
from lpctest.design.study import read_sample
from lpctest.estimators.coordinates import ordinate
from lpctest.inference.interval.confidence_limits import check_level
from lpctest.inference.results import ConfidenceInterval, with_attributes
from lpctest.messages import require
from lpctest.plots.rows import draw_ordination
from lpctest.sample.arguments import check_count

# What to print, and how to draw it.
Outcome = tuple[str, Callable[[], Any]]


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    """The library's arguments. Those not given keep the library's defaults."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: None if value == "none" else value for name, value in values.items() if value is not None}


def _reference(data: Dataset, options: Namespace) -> str | None:
    return options.reference and spelling_of(options.reference, list(data.y.cat.categories))


def _design(data: Dataset, options: Namespace) -> dict[str, Any]:
    """With any scores, and the seed."""
    trend = {"scores": read_scores(options.scores, list(data.y.cat.categories))} if options.scores else {}
    return data.design | trend | {"rng": options.seed}


def _test_arguments(data: Dataset, options: Namespace) -> dict[str, Any]:
    given = _given(
        options, "method", "correction", "n_resamples", "n_projections", "n_vertices", "approximate", "nan_policy"
    )
    return given | data.metric.fields | _design(data, options)


def _costly_interval(data: Dataset, level: float, arguments: dict[str, Any]) -> ConfidenceInterval | None:
    """For a design with too many terms for the test to fit one unasked. Its limits must not cost the user the test."""
    arguments = {name: value for name, value in arguments.items() if name not in ("method", "n_resamples")}
    try:
        return lpctest.confidence_interval(data.x, data.y, level, **arguments)
    except ValueError as error:
        note(f"There is no interval. {with_flags(error)}")
        return None


def _test(data: Dataset, options: Namespace) -> Outcome:
    level, arguments = check_level(options.confidence_level), _test_arguments(data, options)
    result = lpctest.independence_test(data.x, data.y, **arguments)
    interval = result.confidence_interval(level) if result._evidence else _costly_interval(data, level, arguments)
    text = render_test(result, interval, str(data.y.name), data.columns, options.format)
    return text, lambda: lpctest.plot_null(result)


def _omnibus(data: Dataset, options: Namespace) -> Outcome:
    result = lpctest.omnibus_test(data.x, data.y, **_test_arguments(data, options))
    text = render_result(
        result, result.views.add_prefix("view_").reset_index(), str(data.y.name), data.columns, options.format
    )
    return text, lambda: lpctest.plot_omnibus(result)


def _spread(data: Dataset, options: Namespace) -> Outcome:
    result = lpctest.spread_test(data.x, data.y, **_test_arguments(data, options))
    text = render_result(result, result.spreads.reset_index(), str(data.y.name), data.columns, options.format)
    return text, lambda: lpctest.plot_spread(result)


def _anova(data: Dataset, options: Namespace) -> Outcome:
    given = _given(options, "sequential", "confidence_level")
    table = lpctest.lpc_anova(data.x, options.formula, **given, **_test_arguments(data, options))
    return render_table(table.reset_index(), options.format), lambda: None


def _pairwise(data: Dataset, options: Namespace) -> Outcome:
    table = lpctest.pairwise_test(
        data.x,
        data.y,
        **_test_arguments(data, options),
        **_given(options, "adjust", "confidence_level"),
        reference=_reference(data, options),
    )
    return render_table(table, options.format), lambda: lpctest.plot_pairwise(table)


def _power(data: Dataset, options: Namespace) -> Outcome:
    given = _given(options, "n_samples", "power", "alpha", "effect")
    result = lpctest.power_analysis(data.x, data.y, **given, **_test_arguments(data, options))
    text = render_result(result, None, str(data.y.name), data.columns, options.format)
    return text, lambda: lpctest.plot_power(result)


def _screen_arguments(data: Dataset, options: Namespace) -> dict[str, Any]:
    names = "measure", "method", "adjust", "n_resamples", "sigma2", "nan_policy", "aligned", "confidence_level"
    return _given(options, *names, "proportions") | _design(data, options)


def _screen(data: Dataset, options: Namespace) -> Outcome:
    top = None if options.top is None else check_count("top", options.top)
    groups = options.groups and [part for name in options.groups for part in name.split(",")]
    table = shown = lpctest.screen(
        data.x, data.y, groups=groups, metric=options.metric, **_screen_arguments(data, options)
    )
    if top or options.format == "text":
        shown = table.sort_values("rank").head(top or 20)
        if not top and len(shown) < len(table):
            note(f"These are the best {len(shown)} of {len(table):,}. For more, pass --top or --format csv.")
    return render_table(shown.rename_axis("feature").reset_index(), options.format), lambda: lpctest.plot_screen(
        table, top=min(top or 20, 60)
    )


def _screen_classes(data: Dataset, options: Namespace) -> Outcome:
    top = None if options.top is None else check_count("top", options.top)
    table = shown = lpctest.screen_classes(
        data.x, data.y, reference=_reference(data, options), **_screen_arguments(data, options)
    )
    if top or options.format == "text":
        shown = table.iloc[np.lexsort((table["rank"], table.index.codes[0]))].query(f"rank <= {top or 5}")
        if not top and len(shown) < len(table):
            note(f"These are each class's best 5 of {data.x.shape[1]:,}. For more, pass --top or --format csv.")
    return render_table(shown.reset_index(), options.format), lambda: lpctest.plot_classes(table, top=min(top or 3, 10))


def _select(data: Dataset, options: Namespace) -> Outcome:
    table = lpctest.select(data.x, data.y, options.k, nan_policy=options.nan_policy)
    return render_table(table.rename_axis("feature").reset_index(), options.format), lambda: None


def _ordination(data: Dataset, options: Namespace) -> Outcome:
    sample = read_sample(data.x, data.y, options.nan_policy, ranked=False, metric=data.metric)
    ordination, classes = ordinate(sample.points), np.array(sample.labels.classes, object)[sample.labels.codes]
    note("The two axes hold {:.1%} and {:.1%} of the variation in angles.".format(*ordination.shares))
    table = pd.DataFrame(
        {"class": classes, "axis_1": ordination.coordinates[:, 0], "axis_2": ordination.coordinates[:, 1]}
    )
    if options.format == "text":
        note("These are each class's medians. For every row that was used, in order, pass --format csv.")
        table = table.groupby("class").median().loc[list(sample.labels.classes)].reset_index()
    return render_table(with_attributes(table, data.metric), options.format), lambda: draw_ordination(
        ordination, sample.labels
    )


_COMMANDS = {
    "test": _test,
    "omnibus": _omnibus,
    "spread": _spread,
    "anova": _anova,
    "pairwise": _pairwise,
    "power": _power,
    "screen": _screen,
    "screen-classes": _screen_classes,
    "select": _select,
    "ordination": _ordination,
}


def _demo() -> None:
    from statsmodels.datasets import anes96

    survey = anes96.load_pandas().data
    x, y = survey[["popul", "TVnews", "age", "educ", "income"]], survey["vote"].map({0: "Clinton", 1: "Dole"})
    print("Did voters for Clinton and for Dole differ in town size, TV news habits, age, education and income?")
    print("Data: the 1996 American National Election Study, with each column robustly scaled.\n", flush=True)
    result = lpctest.independence_test(rescaled(x), y, rng=0)
    print(render_test(result, result.confidence_interval(), "vote", list(x.columns), "text"))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(message if isinstance(message, str) else with_flags(message), "warning")


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask", "--scheduler")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise ValueError(
            f"Cannot reach a Dask scheduler at {address!r}. Check that one is running, at tcp://HOST:PORT."
        ) from None


def run(options: Namespace) -> None:
    if options.command == "demo":
        return _demo()
    if options.command == "compile":
        from lpctest.cli.compiling import compile_kernels

        return compile_kernels(options.progress)
    if options.seed is not None and options.seed < 0:
        raise ValueError(f"--seed must be a non-negative integer, not {options.seed}.")
    if options.plot:
        prepare_plot(options.plot, [options.file, options.labels])
    progress = sys.stderr.isatty() if options.progress is None else options.progress
    with ExitStack() as stack:
        stack.enter_context(lpctest.options(progress=progress, **_given(options, "threads", "max_exact_rows")))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning
        data = load_dataset(options)
        if options.scale:
            data = replace(data, x=rescaled(data.x))
        elif data.metric.is_default and options.command not in SCREENS:
            point_out_swamping(data.x)
        if options.scheduler:
            stack.enter_context(lpctest.options(client=stack.enter_context(_connect(options.scheduler))))
        output, draw = _COMMANDS[options.command](data, options)
    try:
        print(output)
    finally:  # a reader such as `head` may close the pipe, and still want the figure
        if options.plot:
            save_plot(draw, options.plot)
