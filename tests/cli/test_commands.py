import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import lpctest
from tests.support import main, run_python, shifted

X, Y = shifted(np.random.default_rng(0), 45, 3, classes=3)
FRAME = pd.DataFrame(X * [1, 1, 1000], columns=["length", "width", "mass"]).assign(
    g=[f"c{k}" for k in Y], site=["n", "s", "w"] * 15
)
CSV = FRAME.to_csv(index=False)


def test_test_mirrors_the_library(run):
    output = run(
        CSV, "--columns", "length,width", "--seed", 3, "--n-resamples", 499, "--threads", 1, "--confidence-level", 0.9
    ).json
    result = lpctest.independence_test(X[:, :2], FRAME.g, n_resamples=499, rng=3)
    for name in ("statistic", "pvalue", "log_pvalue", "method", "n_samples", "projection_error"):
        assert output[name] == getattr(result, name)
    assert output["confidence_interval"]["high"] == result.confidence_interval(0.9).high
    assert (output["class_sizes"], output["columns"]) == ([15] * 3, ["length", "width"])


def test_infinities_are_valid_json(run):
    assert run(CSV, "--n-projections", 1).json["projection_error"] is None


@pytest.mark.parametrize("most_products", [0, 1e9])
def test_a_design_has_an_interval(run, monkeypatch, most_products):
    monkeypatch.setattr("lpctest.inference.interval._MOST_PRODUCTS_UNASKED", most_products)
    expected = lpctest.confidence_interval(FRAME.iloc[:, :3], FRAME.g, blocks=FRAME.site)
    assert run(CSV, "--blocks", "site", "--n-resamples", 99).json["confidence_interval"] == expected.to_dict()
    assert "estimated partial LPC" in run(CSV, "--blocks", "site", form="text").output


def test_too_many_classes_for_an_interval_still_get_their_test(run, monkeypatch):
    monkeypatch.setattr("lpctest.limits.CLASSES_UNDER_DESIGN", lpctest.limits.Limit(2, "classes"))
    output = run(FRAME.assign(site=np.arange(45) // 3).to_csv(index=False), "--strata", "site")
    assert output.json["confidence_interval"] is None and "There is no interval. Under a design" in output.notes


@pytest.mark.parametrize("command", ["pairwise", "screen", "screen-classes", "anova"])
def test_tables_have_intervals_on_request(run, command, tmp_path):
    flags = ("--formula", "g") if command == "anova" else ("--label", "g", "--plot", tmp_path / "figure.png")
    without, records = (
        run(CSV, *flags, *more, command=command, label=None).json for more in ([], ["--confidence-level", 0.9])
    )
    assert list(records[0]) == [*without[0], "estimate", "low", "high"]
    assert all(record["low"] <= record["estimate"] < record["high"] for record in records)


def test_power_mirrors_the_library(run, tmp_path):
    x, flags = FRAME.iloc[:, :2], ("--columns", "length,width", "--plot", tmp_path / "curve.png")
    output = run(CSV, *flags, "--n-samples", 90, "--alpha", 0.01, "--effect", 0.02, command="power").json
    expected = lpctest.power_analysis(x, FRAME.g, n_samples=90, alpha=0.01, effect=0.02)
    assert output == expected.to_dict() | {"label": "g", "columns": list(x)}
    table = pd.read_csv(io.StringIO(run(CSV, *flags, "--power", 0.8, command="power", form="csv").output))
    assert table.n_samples.tolist() == [lpctest.power_analysis(x, FRAME.g, power=0.8).n_samples]
    assert (tmp_path / "curve.png").stat().st_size > 5000
    assert "Give either --n-samples or --power" in run(CSV, command="power").notes


def test_omnibus_and_spread_mirror_the_library(run, tmp_path):
    flags, x = ("--seed", 2, "--n-resamples", 199, "--blocks", "site"), FRAME.iloc[:, :3]
    for command, test, first in (("omnibus", lpctest.omnibus_test, "view"), ("spread", lpctest.spread_test, "class")):
        result = test(x, FRAME.g, blocks=FRAME.site, n_resamples=199, rng=2)
        output = run(CSV, *flags, "--plot", tmp_path / f"{command}.png", command=command).json
        assert output == result.to_dict() | {"label": "g", "columns": list(x)}
        assert (tmp_path / f"{command}.png").stat().st_size > 5000
        table = pd.read_csv(io.StringIO(run(CSV, *flags, command=command, form="csv").output))
        assert table.columns[0] == first and table.pvalue.tolist() == pytest.approx([result.pvalue] * len(table))
        assert result.summary()[1]["finding"] in run(CSV, *flags, command=command, form="text").output


def test_anova_mirrors_the_library_from_one_file_or_two(run, joined):
    frame = FRAME.assign(**{"age in days": np.arange(45) % 7 + 0.5, "mouse": np.arange(45) // 3})
    formula, flags = "g * `age in days`", ("--seed", 1, "--n-resamples", 99, "--blocks", "site")
    table = lpctest.lpc_anova(frame.iloc[:, :3], formula, frame, blocks="site", n_resamples=99, rng=1)
    options = {"command": "anova", "label": None}
    result = run(frame.to_csv(index=False), "--formula", formula, "--exclude", "mouse", *flags, **options)
    assert result.json == table.reset_index().to_dict("records") and "'g' (3 levels)" in result.notes
    named = frame.set_axis([f"s{row}" for row in range(45)]).rename_axis("sample")
    assert (
        joined(named.iloc[:, :3].to_csv(), named.iloc[::-1, 3:].to_csv(), "--formula", formula, *flags, **options).json
        == result.json
    )
    repeated = run(frame.to_csv(index=False), "--formula", "site", "--clusters", "mouse", **options).json
    assert repeated[0]["varies"] == "within subjects"


def test_anova_reads_categories_and_gaps_and_runs_no_code(run, tmp_path):
    frame = FRAME.assign(week=np.where(np.arange(45) == 4, np.nan, np.arange(45) % 4)).to_csv(index=False)
    options = {"command": "anova", "label": None}
    as_number = run(frame, "--formula", "week + g", **options)
    assert as_number.json[0]["df"] == 1 and "C(week)" in as_number.notes and "1 of 45 rows" in as_number.notes
    assert run(frame, "--formula", "week + g", "--categorical", "week", **options).json[0]["df"] == 3
    refused = run(frame, "--formula", f"g + I(open({str(tmp_path / 'made')!r}, 'w'))", **options)
    assert refused.status == 1 and "formula language" in refused.notes and not (tmp_path / "made").exists()


def test_scores_by_name_or_in_order(run):
    expected = lpctest.lpc(FRAME.iloc[:, :3], Y, scores=[0, -1, 4])
    for words in (["0", "-1", "4"], ["c2=4,c0=0", "c1=-1"]):
        output = run(CSV, "--scores", *words).json
        assert (output["statistic"], output["scores"]) == (pytest.approx(expected), [0, -1, 4])
    screened = run(CSV, "--scores", "0,-1,4", command="screen").json[0]["statistic"]
    assert screened == pytest.approx(lpctest.lpc(X[:, 0], Y, scores=[0, -1, 4]))
    assert "in the order 'c0', 'c1', 'c2'" in run(CSV, "--scores", "1", "2").notes
    assert "--scores has no number for 'c2'" in run(CSV, "--scores", "c0=1", "c1=2").notes


def test_a_views_pvalue_is_never_zero(run):
    y = np.arange(6000) % 2
    frame = pd.DataFrame({"x": np.arange(6000) + 1e4 * y, "g": y})
    output = run(frame.to_csv(index=False), "--n-resamples", 9, command="omnibus").json
    assert output["log_pvalue"] < -800 and output["views"]["angles"]["adjusted_pvalue"] == sys.float_info.min


def test_sampled_vertices(run):
    result = run(CSV, "--n-vertices", 8, "--seed", 1).json
    assert result["statistic"] == pytest.approx(lpctest.lpc(FRAME.iloc[:, :3], Y, n_vertices=8, rng=1))
    assert (result["route"], result["route_size"], run(CSV, "--approximate").json["route"]) == ("vertices", 8, "exact")


def test_scale(run):
    assert "'mass' is" in run(CSV).notes and "--scale" in run(CSV).notes
    spreads = np.median(np.abs(X - np.median(X, axis=0)), axis=0)
    scaled = run(CSV, "--scale")
    assert scaled.json["statistic"] == pytest.approx(lpctest.lpc(X / spreads, Y)) and "swamps" not in scaled.notes


def test_pairwise_and_screen_mirror_the_library(run):
    x = FRAME.iloc[:, :3]
    assert run(CSV, "--seed", 1, "--adjust", "none", command="pairwise").json == lpctest.pairwise_test(
        x, FRAME.g, rng=1, adjust=None
    ).to_dict("records")
    output = run(CSV, "--seed", 1, "--measure", "gini", command="screen", form="csv").output
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(output), index_col=0).rename_axis(None),
        lpctest.screen(x, FRAME.g, measure="gini", rng=1),
    )
    best = run(CSV, "--method", "none", "--groups", "a,a,b", "--top", 1, command="screen").json
    assert [(row["feature"], row["rank"], row["pvalue"]) for row in best] == [("a", 1, None)]


@pytest.mark.parametrize("command", ["test", "pairwise", "screen"])
def test_names_stay_text(run, command, tmp_path):
    nasty = (
        FRAME.rename(columns={"length": "=1+1", "width": "\x1b[2J$\\x$"})
        .replace({"c0": "@SUM(A1)", "c1": "\x1b]0;$^$"})
        .to_csv(index=False)
    )
    cells = pd.read_csv(io.StringIO(run(nasty, command=command, form="csv").output), dtype=str).stack().dropna()
    assert cells.str.startswith("'").any() and not cells.str.match("[=@]").any()
    result = run(nasty, "--plot", tmp_path / "figure.png", command=command, form="text")
    assert "\x1b" not in result.output + result.notes and "\\x1b" in result.output
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--exclude", "lenght"], "Did you mean 'length'"),
        (["--columns", "site"], "is not a number"),
        (["--columns", "g"], "holds labels"),
        (["--n-resamples", 0], "--n-resamples must be a positive integer"),
        (["--threads", 0], "--threads must"),
        (["--seed", -1], "--seed must"),
        (["--confidence-level", 95], "--confidence-level must"),
        (["--max-exact-rows", 10], "Pass --approximate for"),
        (["--plot", "figure.docx"], "ends in a format"),
        (["--plot", "no/such/folder.png"], "does not exist"),
        (["--encoding", "klingon"], "no encoding"),
        (["--sheet", "1"], "is not one"),
        (["--labels", "nowhere.txt"], "Cannot read nowhere.txt"),
    ],
)
def test_mistakes_get_one_plain_message(run, flags, message):
    result = run(CSV, *flags)
    assert result.status == 1 and message in result.notes


def test_a_wrong_flag_points_to_the_help(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["test", "file", "--format", "xml"])
    assert capsys.readouterr().err.count("\n") == 1


def test_help_has_examples_and_imports_nothing_heavy():
    code = """
        import atexit, sys
        from lpctest.cli import main
        atexit.register(lambda: print("numpy" in sys.modules))
        main(["screen", "--help"])
    """
    output = run_python(code)
    assert "examples:" in output and output.endswith("False")


def test_demo(capsys):
    assert main(["demo"]) == 0
    assert "Clinton (551), Dole (393)" in capsys.readouterr().out


def test_screen_classes(run, tmp_path):
    content = "g,u,v\n" + "".join(f"{label},{i},{(i + 4) % 12}\n" for i, label in enumerate("aaaabbbb1111"))
    records = run(content, "--reference", "1", "--plot", tmp_path / "f.png", command="screen-classes").json
    assert [(record["class"], record["feature"], record["auc"]) for record in records] == [
        ("a", "u", 0),
        ("a", "v", 1),
        ("b", "u", 0),
        ("b", "v", 1),
    ]
    assert records[0]["pvalue"] == 2 / 70 and (tmp_path / "f.png").stat().st_size
    lines = run(content, "--top", 1, command="screen-classes", form="text").output.splitlines()
    assert [line.split()[:2] for line in lines] == [["class", "feature"], ["1", "u"], ["a", "u"], ["b", "v"]]
    assert "--reference is 'c'" in run(content, "--reference", "c", command="screen-classes").notes


@pytest.mark.parametrize("command", ["test", "pairwise", "screen", "screen-classes"])
def test_a_pvalue_is_never_printed_as_zero(run, command):
    content = "g,v\n" + "".join(f"{'ab'[i // 3000]},{i}\n" for i in range(6000))
    found = run(content, command=command).json
    record = found if command == "test" else found[0]
    assert 0 < record["pvalue"] < 1e-300 and record.get("adjusted_pvalue", 1) > 0 and record["log_pvalue"] < -745
    assert repr(record["pvalue"]) in run(content, command=command, form="csv").output
    assert f"e{record['log_pvalue'] // np.log(10):.0f}" in run(content, command=command, form="text").output


def test_warnings_are_notes_with_flags(run):
    content = "g,v\n" + "".join(f"c{i // 12},{i}\n" for i in range(36))
    notes = run(content, "--method", "permutation", "--n-resamples", 19, command="pairwise").notes
    assert "lpctest: warning: 3 of 3 pairs" in notes and "--n-resamples 300" in notes


def test_a_users_text_is_never_taken_for_an_argument(run):
    notes = run("g,method=ward\na,1\na,2\nb,3\nb,4\n", "--columns", "method=war").notes
    assert "'method=ward'" in notes and "--method" not in notes
    content = "g,v\nmethod=ward,1\nb,2\nb,3\nb,4\nb,5\nc,6\n"
    notes = run(content, "--method", "asymptotic", command="pairwise").notes
    assert "'c' with 'method=ward'" in notes and "Use --method permutation." in notes


def test_a_plot_never_replaces_an_input(tmp_path, capsys):
    (tmp_path / "data.raw").write_text(CSV)
    (tmp_path / "link.png").symlink_to(tmp_path / "data.raw")
    for name in ("data.raw", "link.png"):
        assert main(["test", str(tmp_path / "data.raw"), "--label", "g", "--plot", str(tmp_path / name)]) == 1
        assert "would overwrite" in capsys.readouterr().err and (tmp_path / "data.raw").read_text() == CSV


def test_a_plot_that_needs_latex_fails_before_the_work(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = run(CSV, "--plot", tmp_path / "f.pgf")
    assert result.status == 1 and result.notes.count("\n") == 1 and "another format" in result.notes


def test_pipes_get_utf8(tmp_path):
    (tmp_path / "data").write_text(CSV.replace("c0", "対照"), encoding="utf-8")
    command = [sys.executable, "-m", "lpctest", "pairwise", tmp_path / "data", "--label", "g", "--format", "csv"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert "対照" in done.stdout.decode() and "対照" in done.stderr.decode()


@pytest.mark.parametrize("command", ["pairwise", "screen", "screen-classes"])
def test_every_command_says_what_it_used(run, command):
    said = "Used 44 rows, with the classes {} of 'g'; and 3 columns: 'length', 'width', 'mass'."
    frame = FRAME.assign(g=FRAME.g.where(FRAME.index > 0))
    classes = ", ".join(f"{label!r} ({size})" for label, size in frame.groupby("g").size().items())
    assert said.format(classes) in run(frame.to_csv(index=False), command=command).notes


def test_aligned_mirrors_the_library(run):
    found = run(CSV, "--blocks", "site", "--aligned", "--seed", 1, command="screen").json
    aligned, within = (lpctest.screen(FRAME, "g", blocks="site", aligned=flag, rng=1) for flag in (True, False))
    assert [record["statistic"] for record in found] == pytest.approx(list(aligned.statistic))
    assert list(aligned.statistic) != pytest.approx(list(within.statistic))


@pytest.mark.parametrize("command", ["test", "pairwise", "screen", "screen-classes"])
def test_blocks_and_covariates_mirror_the_library(run, command):
    frame = FRAME.assign(sex=["f", "m", "m", "f", "f"] * 9)
    result = run(
        frame.to_csv(index=False), "--blocks", "site", "--covariates", "mass,sex", "--seed", 1, command=command
    )
    function = {"test": "independence_test", "pairwise": "pairwise_test"}.get(command, command.replace("-", "_"))
    expected = getattr(lpctest, function)(frame, "g", blocks="site", covariates=["mass", "sex"], rng=1)
    if command == "test":
        assert result.json["adjusted_for"] == ["site (3 levels)", "mass", "sex (2 levels)"]
    records = [result.json] if command == "test" else result.json
    assert [record["pvalue"] for record in records] == pytest.approx(np.atleast_1d(expected.pvalue))
    assert command == "test" or "Adjusted for 'site', 'mass', 'sex'" in result.notes


def test_pairwise_takes_a_reference(run):
    records = run(CSV, "--reference", "c1", command="pairwise").json
    assert [(record["class_a"], record["class_b"]) for record in records] == [("c1", "c0"), ("c1", "c2")]


def test_select_mirrors_the_library(run):
    expected = lpctest.select(FRAME.iloc[:, :3], FRAME.g, 2).rename_axis("feature").reset_index()
    assert run(CSV, "--k", 2, command="select").json == expected.to_dict("records")
    assert run(CSV, command="select", form="text").output.split()[:3] == ["feature", "statistic", "weight"]


def test_ordination(run, tmp_path):
    records = run(CSV, "--scale", "--plot", tmp_path / "f.png", command="ordination").json
    assert [record["class"] for record in records] == list(FRAME.g) and (tmp_path / "f.png").stat().st_size
    assert len(run(CSV, command="ordination", form="text").output.splitlines()) == 4


@pytest.mark.parametrize(
    "ids", [[f"s{row}" for row in range(45)], range(101, 146), range(45)], ids=["text", "numbers", "index"]
)
@pytest.mark.parametrize(
    "layout", [{}, {"sep": "\t", "index_label": False}, {"header": False}], ids=["pandas", "R", "no header"]
)
def test_distances_are_joined_by_id(run, tmp_path, ids, layout):
    matrix = pd.DataFrame(squareform(pdist(X)), ids, ids)
    pd.DataFrame({"sample": ids, "g": FRAME.g})[:3:-1].to_csv(tmp_path / "sheet", index=False)
    result = run(matrix.to_csv(**layout), "--distances", "--labels", tmp_path / "sheet", "--id", 1)
    assert result.json["statistic"] == pytest.approx(lpctest.lpc(X[4:], Y[4:]), abs=1e-6)


def test_other_files_of_distances(run, tmp_path):
    ids = [f"s{row}" for row in range(45)]
    matrix, expected = pd.DataFrame(squareform(pdist(X)), ids, ids), pytest.approx(lpctest.lpc(X, Y), abs=1e-6)
    pd.DataFrame({"sample": ids, "g": FRAME.g})[::-1].to_csv(tmp_path / "sheet", index=False)
    (tmp_path / "list").write_text("\n".join(FRAME.g))
    for content in (matrix.to_csv(), matrix.to_csv(index=False), matrix[ids[::-1]].to_csv()):
        assert run(content, "--distances", "--labels", tmp_path / "sheet").json["statistic"] == expected
    bare = matrix.to_csv(index=False, header=False)
    assert run(bare, "--distances", "--labels", tmp_path / "list", label=None).json["statistic"] == expected
    assert run(matrix.assign(g=list(FRAME.g)).to_csv(), "--distances").json["statistic"] == expected
    assert "If it is one, use --distances." in run(matrix.to_csv(), "--labels", tmp_path / "sheet").notes
    assert "not Euclidean" in run((matrix**2).to_csv(), "--distances", "--labels", tmp_path / "sheet").notes
    assert "square" in run(CSV, "--distances").notes
    matrix.iloc[1, 2] = 99
    assert "from 's1' to 's2' is 99" in run(matrix.to_csv(), "--distances", "--labels", tmp_path / "sheet").notes


def test_the_statistic_and_the_estimate_are_told_apart(tmp_path, capsys, rng):
    x, y = rng.normal(size=(150, 5)), np.arange(150) % 10
    pd.DataFrame(x).add_prefix("x").assign(group=y).to_csv(tmp_path / "data.csv", index=False)
    assert main(["test", str(tmp_path / "data.csv"), "--label", "group"]) == 0
    text, interval = " ".join(capsys.readouterr().out.split()), lpctest.confidence_interval(x, y)
    assert f"sample LPC {lpctest.lpc(x, y):.4g}: the test's statistic" in text
    assert f"estimated LPC {interval.estimate:.4g}: the effect size to report its 95% interval [" in text


def test_compile_reaches_every_kernel_that_python_calls():
    code = """
        import importlib, pkgutil, lpctest.kernels
        from lpctest.cli import main
        main(["compile", "--no-progress"])
        kernels = {}
        for found in pkgutil.walk_packages(lpctest.kernels.__path__, "lpctest.kernels."):
            module = importlib.import_module(found.name)
            kernels |= {name: own for name, own in vars(module).items() if hasattr(own, "targetoptions")}
        # These are called by other kernels alone, whose cache holds their code.
        inside = {"_sum_of_squares", "score_of_labels"}
        missed = [name for name, own in kernels.items() if not own.signatures and name not in inside]
        assert len(kernels) > 35 and not missed, missed
    """
    assert run_python(code) == "Every kernel is compiled for this processor."
