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
from lpctest.design import DesignArguments
from lpctest.design.study import read_study
from lpctest.inference.interval.confidence_limits import check_level
from lpctest.inference.results import ConfidenceInterval, with_attributes
from lpctest.messages import listing, require
from lpctest.plots.ordination import check_extras, draw_ordination, read_picture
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
        **_given(options, "adjust", "confidence_level", "test"),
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


def _best_of(table: pd.DataFrame, options: Namespace, usual: int) -> pd.DataFrame:
    """The rows to show, in each class or level if there are any. Text shows the usual number."""
    if (top := options.top) is None and options.format != "text":
        return table
    parts = table.index.codes[0] if table.index.nlevels > 1 else np.zeros(len(table))
    shown = table.iloc[np.lexsort((table["rank"], parts))].query(f"rank <= {top or usual}")
    if not top and len(shown) < len(table):
        each = f", in each {'class' if 'auc' in table else 'level'}" * (table.index.nlevels > 1)
        note(f"These are the best {usual} of {table['rank'].max():,}{each}. For more, pass --top or --format csv.")
    return shown


def _screen(data: Dataset, options: Namespace) -> Outcome:
    groups = options.groups and [part for name in options.groups for part in name.split(",")]
    table = lpctest.screen(data.x, data.y, groups=groups, metric=options.metric, **_screen_arguments(data, options))
    shown = _best_of(table, options, 5) if options.by else _best_of(table, options, 20).rename_axis("feature")
    top = min(options.top or 20, 60)
    return render_table(shown.reset_index(), options.format), lambda: lpctest.plot_screen(table, top=top)


def _screen_classes(data: Dataset, options: Namespace) -> Outcome:
    reference, top = _reference(data, options), min(options.top or 3, 10)
    table = lpctest.screen_classes(data.x, data.y, reference=reference, **_screen_arguments(data, options))
    text = render_table(_best_of(table, options, 5).reset_index(), options.format)
    return text, lambda: lpctest.plot_classes(table, top=top)


def _select(data: Dataset, options: Namespace) -> Outcome:
    table = lpctest.select(data.x, data.y, options.k, nan_policy=options.nan_policy)
    return render_table(table.rename_axis("feature").reset_index(), options.format), lambda: None


def _ordination(data: Dataset, options: Namespace) -> Outcome:
    arrows, design = check_extras(options.ellipses, options.arrows), dict(data.design)
    style = design.pop("style", None)
    study = read_study(data.x, data.y, None, options.nan_policy, DesignArguments(**design), None, data.metric, style)
    picture = read_picture(study, options.nan_policy, data.metric, max(check_count("n_axes", options.n_axes), 2))
    axes = picture.ordination.frame(study.table, picture.rows).iloc[:, : options.n_axes]
    shares = listing([f"{share:.1%}" for share in axes.attrs["shares"][: options.n_axes]])
    note(f"The axes hold {shares} of the variation in angles.")
    table = axes.reset_index(drop=True).assign(sample=axes.index)
    table.insert(0, "class", data.y[picture.rows].array)
    if options.format == "text":
        note("These are each class's medians. For every row that was used, in order, pass --format csv.")
        table = table.groupby("class", observed=True)[list(axes)].median().reset_index()
    text = render_table(with_attributes(table, data.metric), options.format)
    return text, lambda: draw_ordination(picture, options.ellipses, arrows)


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
    if getattr(options, "top", None) is not None:
        check_count("top", options.top)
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
