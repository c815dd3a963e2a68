"""The commands and their flags."""

import argparse
import os
from collections.abc import Sequence
from typing import Any, NoReturn

from lpctest import __version__
from lpctest.cli.messages import note

SCREENS = ("screen", "screen-classes", "select")  # those that take one column at a time
SINGLE_TESTS = ("test", "omnibus", "spread", "power")  # whose result lists the rows and the classes
DESIGN_FLAGS = ("strata", "clusters", "blocks", "covariates", "by", "style")  # columns that describe the rows
_WITHOUT_TESTS = ("select", "ordination")
_WITH_ONE_METHOD = ("omnibus", "spread", "anova", "power")
_WITH_INTERVALS_ON_REQUEST = ("anova", "pairwise", "screen", "screen-classes")
_WITHOUT_DATA = ("demo", "compile")
_METRICS = "for counts, hellinger, aitchison, braycurtis or jaccard; mixed, for text, dates and gaps; or any of SciPy's"
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
_EXAMPLES = {
    "test": [
        "lpctest test penguins.csv --label species --exclude year --scale",
        "lpctest test trial.xlsx --label arm --blocks site --covariates age --columns weight --plot null.png",
        "lpctest test taxa.tsv --labels samples.tsv --label diagnosis --metric aitchison --clusters subject",
        "lpctest test spectra.data --labels spectra.labels --format json",
    ],
    "omnibus": [
        "lpctest omnibus penguins.csv --label species --exclude year --scale --plot views.png",
        "lpctest omnibus customers.parquet --label month --metric mixed --approximate",
    ],
    "spread": ["lpctest spread bray_curtis.tsv --distances --labels samples.csv --label site --plot spreads.png"],
    "anova": [
        "lpctest anova counts.tsv --labels samples.csv --formula 'diet * C(week) + age' --clusters mouse",
        "lpctest anova penguins.csv --formula 'species * sex' --exclude year --scale",
    ],
    "pairwise": [
        "lpctest pairwise penguins.csv --label species --exclude year --plot pairs.png",
        "lpctest pairwise cells.h5ad --label target --reference control --blocks replicate --confidence-level 0.95",
        "lpctest pairwise ditches.csv --label dose --by week --reference 0",
        "lpctest pairwise mice.csv --label diet week --clusters mouse",
    ],
    "power": [
        "lpctest power pilot.csv --label arm --power 0.8 --plot curve.png",
        "lpctest power pilot.csv --label arm --n-samples 200 --effect 0.02",
        "lpctest power pilot.csv --label visit --blocks patient --power 0.9",
    ],
    "screen": [
        "lpctest screen counts.tsv --labels samples.csv --label condition",
        "lpctest screen proteins.tsv --labels samples.csv --label condition --assay Intensity",
        "lpctest screen cells.h5ad --label condition --where type=B --clusters donor",
        "lpctest screen genes.csv.gz --label tumour --format csv > scores.csv",
    ],
    "screen-classes": [
        "lpctest screen-classes cells.h5ad --label type --plot markers.png",
        "lpctest screen-classes cells.csv --label treatment --reference control --format csv > scores.csv",
    ],
    "select": ["lpctest select genes.csv --label tumour --k 20"],
    "ordination": ["lpctest ordination bray_curtis.tsv --distances --labels samples.csv --label site --plot sites.png"],
    "demo": ["lpctest demo"],
    "compile": ["lpctest compile"],
}


class _StoreOnce(argparse.Action):
    """Argparse alone would keep the last of a flag's values, and say nothing."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault("given", {})
        if given.get(self.dest, values) != values:
            both = f"{flag} is given twice, as {given[self.dest]!r} and {values!r}"
            if self.dest == "formula":
                parser.error(f"{both}. Give one, with every term")
            note(f"{both}. The last is used.")
        given[self.dest] = values
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.register("action", None, _StoreOnce)

    def error(self, message: str) -> NoReturn:
        note(f"{message}. See '{self.prog} --help'.", "error")
        raise SystemExit(2)


def _page(description: str, examples: list[str]) -> dict[str, Any]:
    epilog = "examples:\n" + "\n".join(f"  {example}" for example in examples)
    return {
        "description": description,
        "epilog": epilog,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def _add_data(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "file",
        nargs="?",  # see `parse_arguments`
        metavar="FILE",
        help="text, a workbook, Parquet, .h5ad, Stata or ARFF, compressed or not; - for standard input",
    )
    add = parser.add_argument_group("what to use").add_argument
    if command == "anova":
        add("--formula", required=True, metavar="TERMS", help="such as 'diet * C(week) + age', from either file")
        add("--sequential", action="store_true", help="adjust each term only for those before it")
    else:
        add("--label", **_NAMES, help="the column of labels, by name or by number from 1; several are crossed")
        add("--classes-in-columns", action="store_true", help="each column holds the values of one class")
    add("--labels", "--label-file", metavar="FILE", help="a sample sheet, joined by ID; or a list of labels, in order")
    add(
        "--id",
        action="append",
        default=[],
        metavar="COLUMN",
        help="the column of sample IDs (default: detected); give it twice if the two files name it differently",
    )
    add("--by-position", action="store_true", help="pair the two files row by row, whatever their IDs say")
    add("--columns", **_NAMES, help="use only these columns (default: every numeric one)")
    add("--exclude", **_NAMES, help="leave out these columns")
    add("--categorical", **_NAMES, default=[], help="these hold categories, even if they are written as numbers")
    add("--assay", metavar="NAME", help="which of each sample's columns to use, such as Intensity")
    add(
        "--where",
        nargs="+",
        action="extend",
        metavar="COLUMN=VALUE",
        default=[],
        help="use only the rows that meet each condition, such as type=B, type=B,T or type!=B",
    )
    add("--complete-features", action="store_true", help="leave out the features that have gaps, and keep the rows")
    if command not in SCREENS:
        add("--distances", action="store_true", help="FILE holds distances between the samples: a square or a triangle")
        add("--metric", default="euclidean", metavar="NAME", help=f"the distance between rows: {_METRICS}")
    if command == "screen":
        add("--metric", default="euclidean", metavar="NAME", help="mixed scores categories, dates and gaps too")
    if command != "select":
        add("--proportions", action="store_true", help="first divide each row by its total")
    add("--scale", action="store_true", help="divide each column by a robust measure of its spread")
    add(
        "--nan-policy",
        choices=["omit", "raise"],
        default="omit",
        help="omit rows with gaps and say so (default), or stop",
    )
    add = parser.add_argument_group("how to read the file (detected unless given)").add_argument
    add("--transpose", action=argparse.BooleanOptionalAction, help="whether the features are in rows")
    add("--sheet", help="the workbook's sheet, by name or by number from 1")
    add("--labels-sheet", metavar="SHEET", help="the same, for the file of --labels")
    add("--layer", help="a layer of an .h5ad file, a key of its obsm, or raw (default: its X)")
    add("--feature-names", metavar="COLUMN", help="the column of an .h5ad file's var that names the features")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the table has a row of column names")
    add("--skip-rows", type=int, metavar="N", help="the number of rows above the table")
    add("--delimiter", help="one character, or 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as utf-8, cp1250 or shift_jis")
    add("--na-label", choices=["class", "missing"], help="what a label such as NA means")
    add(
        "--na-values", nargs="+", action="extend", default=[], metavar="TEXT", help="more cell values that mean missing"
    )


def _add_design(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group(
        "the study's design (columns of either file; all but covariates are crossed)"
    ).add_argument
    add("--blocks", **_NAMES, help="batches, sites or matched sets: remove their differences, and permute within them")
    if command != "ordination":
        add("--clusters", **_NAMES, help="the subjects, for repeated measures; the label may vary within them or not")
    if command != "anova":
        add("--covariates", **_NAMES, help="adjust for these: numbers as smooth curves, and text as categories")
    if command not in ("spread", "anova", "power", "ordination"):
        add("--strata", **_NAMES, help="permute within these, but leave their differences in")
    if command in ("pairwise", "screen"):
        add("--by", **_NAMES, help="repeat it in each level of this factor, with one adjustment for all")


def _add_picture(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the axes, and their figure").add_argument
    add("--n-axes", type=int, default=2, metavar="N", help="how many to list (default: 2)")
    add("--style", **_NAMES, help="a second factor, shown by the markers' shapes")
    add("--ellipses", action="store_true", help="draw the ellipse that holds about 95%% of each class")
    add("--arrows", type=int, default=0, metavar="N", help="draw the N features that follow the axes most")


def _add_goal(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the planned study (give --power or --n-samples)").add_argument
    add("--power", type=float, help="the power wanted, such as 0.8")
    add("--n-samples", type=int, metavar="N", help="the rows, in all classes together")
    add("--alpha", type=float, default=0.05, help="the test's level (default: 0.05)")
    add("--effect", type=float, metavar="LPC", help="the LPC to plan for (default: the pilot's estimate)")


def _add_method(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("the method").add_argument
    if command != "power":
        add("--n-resamples", type=int, metavar="N", help="the most permutations to try")
    add("--seed", "--rng", type=int, help="makes permutations and sampling repeatable")
    if command not in SCREENS:
        add("--approximate", action="store_true", help="for thousands of rows: sample, and say so in the result")
    if command in _WITH_INTERVALS_ON_REQUEST:
        add(
            "--confidence-level", type=float, metavar="LEVEL", help="such as 0.95: add each row's estimate and interval"
        )
    if command in _WITH_ONE_METHOD:
        return
    methods = ["auto", "asymptotic", "permutation"] + ["none"] * (command in SCREENS)
    add("--method", choices=methods, default="auto", help="how to get p-values (default: auto)")
    if command in ("test", "screen"):
        add("--scores", nargs="+", metavar="SCORE", help="test for a trend: low=1 high=3, or numbers in class order")
    if command == "screen":
        add("--groups", nargs="+", metavar="NAME", help="a group name for each column used; groups are scored whole")
    if command in ("screen", "screen-classes"):
        add("--aligned", action="store_true", help="rank what the blocks leave of a column; finds more in pairs")
    if command == "screen-classes":
        add("--reference", metavar="CLASS", help="compare each class with this one (default: with all the others)")
    if command == "pairwise":
        add("--reference", metavar="CLASS", help="compare each class with this one only (default: every pair)")
        add("--test", choices=["independence", "spread"], default="independence", help="default: independence")
    if command in SCREENS:
        add(
            "--measure", choices=["lpc", "gini", "kernel_gini", "correlation_ratio"], default="lpc", help="default: lpc"
        )
        add("--sigma2", type=float, default=1.0, help="the kernel's width, for kernel_gini (default: 1)")
    else:
        add(
            "--correction",
            action=argparse.BooleanOptionalAction,
            default=True,
            help="correct the paper's plain asymptotic distributions",
        )
        add("--n-vertices", type=int, metavar="M", help="use M of the rows as vertices, for many columns")
        add("--n-projections", type=int, metavar="R", help="use R random directions, for very many rows")
    if command == "test":
        add("--confidence-level", type=float, default=0.95, metavar="LEVEL", help="default: 0.95")
    else:
        default = "fdr_bh" if command in SCREENS else "holm"
        add("--adjust", default=default, help=f"holm, bonferroni, fdr_bh, fdr_by, none, ... (default: {default})")


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("output and running").add_argument
    add("--format", choices=["text", "json", "csv"], default="text", help="default: text")
    if command not in ("select", "anova"):
        add("--plot", metavar="FILE", help="also save a figure, such as figure.png or figure.pdf")
    if command == "screen":
        add("--top", type=int, metavar="N", help="show the best N only (default: 20 as text, all as JSON or CSV)")
    if command == "screen-classes":
        add("--top", type=int, metavar="N", help="show each class's best N (default: 5 as text, all as JSON or CSV)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show progress bars (default: in a terminal)")
    add("--threads", type=int, metavar="N", help="default: every core")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add(
        "--max-exact-rows",
        type=int,
        metavar="N",
        help="the most distinct rows for the exact statistic of several columns",
    )


def build_parser() -> argparse.ArgumentParser:
    question = "Do these numbers depend on that label, how strongly, and how sure am I?"
    parser = _Parser("lpctest", **_page(question, [examples[0] for examples in _EXAMPLES.values()]))
    parser.add_argument("--version", action="version", version=f"lpctest {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    summaries = {
        "test": "Test whether the columns, taken together, depend on the label.",
        "omnibus": "Test for any kind of difference, and say which views of the data show it.",
        "spread": "Test whether the classes differ in spread, wherever their centres are.",
        "anova": "Test several factors, their interactions and trends, from one formula.",
        "pairwise": "Find which classes differ.",
        "power": "From a pilot study, find the rows or subjects that a test needs for a power, or the power of a size.",
        "screen": "Rank the columns by how much each depends on the label.",
        "screen-classes": "Find the columns that mark each class, and their direction.",
        "select": "Choose columns that add to each other.",
        "ordination": "Place the rows on the leading axes of their angles, to see how the classes differ.",
        "demo": "Run a test and an interval on a real survey.",
        "compile": "Compile every kernel now, as for an image or a cluster's workers, so that no later call waits.",
    }
    for command, summary in summaries.items():
        subparser = commands.add_parser(command, help=summary, **_page(summary, _EXAMPLES[command]))
        if command == "compile":
            subparser.add_argument("--progress", action=argparse.BooleanOptionalAction, default=True, help="show a bar")
        if command not in _WITHOUT_DATA:
            subparser.usage = f"%(prog)s FILE {'--formula TERMS' if command == 'anova' else '--label COLUMN'} [options]"
            # Every command has these settings, though not every one has a flag for them.
            unset = dict.fromkeys(["plot", "seed", "label", "formula", "scores", *DESIGN_FLAGS])
            subparser.set_defaults(
                **unset, distances=False, classes_in_columns=False, metric="euclidean", proportions=False
            )
            _add_data(subparser, command)
            if command == "select":
                subparser.add_argument("--k", "-k", "--top", type=int, help="how many to choose (default: n / log n)")
            if command == "power":
                _add_goal(subparser)
            if command == "ordination":
                _add_picture(subparser)
            if command != "select":
                _add_design(subparser, command)
            if command not in _WITHOUT_TESTS:
                _add_method(subparser, command)
            _add_output(subparser, command)
    return parser


def parse_arguments(arguments: Sequence[str] | None) -> argparse.Namespace:
    """A flag that takes several names swallows a FILE that follows it, as in `--clusters subject data.csv`."""
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.command not in _WITHOUT_DATA and options.file is None:
        lists = [getattr(options, name) or [] for name in ("label", "where", "categorical", "scores", *DESIGN_FLAGS)]
        holders = [names for names in lists if len(names) > 1 and (names[-1] == "-" or os.path.exists(names[-1]))]
        if len(holders) != 1:
            parser.prog += f" {options.command}"
            parser.error("the following arguments are required: FILE")
        options.file = holders[0].pop()
    if options.command not in _WITHOUT_DATA:  # the first helps to find the header and the sheet
        options.label, *options.other_labels = dict.fromkeys(options.label or [None])
    if getattr(options, "distances", False) and options.metric.lower() not in ("euclidean", "precomputed"):
        parser.prog += f" {options.command}"
        parser.error("with --distances the file has its distances already, so leave out --metric")
    if options.command not in (*_WITHOUT_DATA, *SCREENS):  # two ways to say one thing
        options.distances |= options.metric.lower() == "precomputed"
        options.metric = "precomputed" if options.distances else options.metric
    return options
