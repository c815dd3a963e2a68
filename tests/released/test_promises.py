"""What each release offered still works. Each made its own folder here, which must never be rewritten.

Format 1 is from commit af52ed2, format 2 from a3b98e7, and format 3 from e9e3aa0.
"""

import argparse
import copy
import dataclasses
import inspect
import json
import pickle
import pickletools
from functools import reduce
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import lpctest
from lpctest.cli.parser import build_parser
from tests.support import FEW_PERMUTATIONS, FEW_UNITS, X0, Y0, main, run_python

HERE = Path(__file__).parent
FORMATS = ["format_1", "format_2", "format_3"]
INTERFACES = {form: json.loads((HERE / form / "interface.json").read_text()) for form in FORMATS}
EXPECTED = {form: json.loads((HERE / form / "expected.json").read_text()) for form in FORMATS}
STORED = [(form, name) for form in FORMATS for name in EXPECTED[form]]
REWORDED = {
    "relabellings": "permutations",
    "sparse law": "sparse approximation",
    "cautious tail law": "conservative tail approximation",
}
OTHER_RESULTS = ["omnibus", "spread", "power"]  # since format 3
RESULTS = [
    (form, name) for form, name in STORED if isinstance(EXPECTED[form][name], dict) and name not in OTHER_RESULTS
]


def pinned(part):
    return [
        pytest.param(name, released, id=f"{form}-{name}")
        for form in FORMATS
        for name, released in INTERFACES[form][part].items()
    ]


@pytest.mark.parametrize(("name", "released"), pinned("signatures"))
def test_signatures_only_gain_optional_keywords(name, released):
    parameters = inspect.signature(reduce(getattr, name.split("."), lpctest)).parameters.values()
    now = {f"{p.name}, {p.kind.name.lower()}" + f", {p.default!r}" * (p.default is not p.empty): p for p in parameters}
    assert [text for text in now if text in released] == released
    assert all(p.kind is p.KEYWORD_ONLY and p.default is not p.empty for text, p in now.items() if text not in released)


@pytest.mark.parametrize(("name", "released"), pinned("columns"))
@pytest.mark.filterwarnings(f"ignore:.*{FEW_PERMUTATIONS}")
def test_new_columns_go_last(name, released):
    labels = ("g", {"g": Y0}) if name == "lpc_anova" else (Y0,)
    assert list(getattr(lpctest, name)(X0, *labels).columns)[: len(released)] == released


@pytest.mark.parametrize(("command", "released"), pinned("flags"))
def test_flags_and_their_defaults(command, released):
    [commands] = [action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)]
    actions = commands.choices[command]._actions
    assert (
        released.items() <= {flag: repr(action.default) for action in actions for flag in action.option_strings}.items()
    )


@pytest.mark.parametrize(("command", "released"), pinned("fields"))
def test_json_and_csv_fields(command, released, tmp_path, capsys):
    (tmp_path / "data.csv").write_text("g,v\n" + "".join(f"{g},{v}\n" for g, v in zip(Y0, X0, strict=True)))

    question = {"anova": ["--formula", "g"], "power": ["--label", "g", "--power", "0.8"]}.get(command, ["--label", "g"])

    def output(form):
        assert main([command, str(tmp_path / "data.csv"), *question, "--format", form]) == 0
        return capsys.readouterr().out

    assert output("csv").splitlines()[0].split(",")[: len(released["csv"])] == released["csv"]
    record = json.loads(output("json"))
    record = record[0] if isinstance(record, list) else record
    assert set(released["json"]) <= set(record)
    assert set(released.get("interval", [])) <= set(record.get("confidence_interval", []))


@pytest.fixture(params=["as released", "stored again", "copied"])
def load(request):
    def load(form, name):
        loaded = pickle.loads((HERE / form / f"{name}.pickle").read_bytes())
        if request.param == "stored again":
            return pickle.loads(pickle.dumps(loaded))
        return copy.deepcopy(loaded) if request.param == "copied" else loaded

    return load


def reworded(summary):
    """A release's summary, in today's words for the methods."""
    for old, new in REWORDED.items():
        summary = summary.replace(old, new)
    return summary


def fields_of(result):
    return json.loads(json.dumps(result.to_dict()))


@pytest.mark.parametrize(("form", "name"), RESULTS)
@pytest.mark.filterwarnings(f"ignore:.*{FEW_UNITS}")
def test_stored_results_work_in_full(load, form, name):
    result, expected = load(form, name), EXPECTED[form][name]
    assert str(result) == reworded(expected["text"])
    assert expected.get("fields", {}).items() <= fields_of(result).items()
    density, edges, _ = lpctest.plot_null(result, ax=Figure().subplots()).patches[0].get_data()
    assert density @ (edges[1:] - edges[:-1]) == pytest.approx(1, abs=0.01)
    if expected["interval"]:
        assert dataclasses.astuple(result.confidence_interval(0.9)) == pytest.approx(expected["interval"], rel=1e-9)
    else:
        with pytest.raises(ValueError, match="strata|clusters|blocks"):
            result.confidence_interval()


@pytest.mark.parametrize("name", OTHER_RESULTS)
def test_stored_results_of_the_other_tests_work_in_full(load, name):
    result, expected = load("format_3", name), EXPECTED["format_3"][name]
    assert str(result) == reworded(expected["text"])
    assert expected["fields"].items() <= fields_of(result).items()
    assert getattr(lpctest, f"plot_{name}")(result, ax=Figure().subplots()).has_data()


def test_a_stored_plan_counts_rows(load):
    plan = load("format_3", "power")
    assert (plan.n_units, plan.unit) == (plan.n_samples, "rows")


@pytest.mark.parametrize("form", FORMATS)
def test_other_stored_objects_work_in_full(load, form):
    expected = EXPECTED[form]
    assert list(dataclasses.astuple(load(form, "interval"))) == expected["interval"]
    assert load(form, "weighted_chi2").sf(9) == pytest.approx(expected["weighted_chi2"], rel=1e-9)
    assert load(form, "selector").transform([[1, 2, 3]]).tolist() == expected["selector"]


@pytest.mark.parametrize(("form", "name"), STORED)
def test_new_pickles_name_no_inner_module(load, form, name):
    texts = {value for _, value, _ in pickletools.genops(pickle.dumps(load(form, name))) if isinstance(value, str)}
    assert {text for text in texts if text.startswith("lpctest")} == {"lpctest"}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("name", ["asymptotic", "weighted_chi2"])
def test_pickles_open_before_lpctest_is_imported(form, name):
    path = str(HERE / form / f"{name}.pickle")
    assert run_python(f"import pickle; print(type(pickle.load(open({path!r}, 'rb'))).__module__)").startswith("lpctest")


class OwnDistribution(lpctest.WeightedChi2):
    pass


def test_a_subclass_stays_itself():
    assert type(pickle.loads(pickle.dumps(OwnDistribution([1, 2])))) is OwnDistribution
