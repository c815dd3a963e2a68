"""What a file declares is believed: its index, its types, its gaps and its comments."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import lpctest
from tests.cli.files import TYPED_FORMATS, as_h5ad, as_qiime, written
from tests.internals import load_dataset, parse_arguments

N = 48
IDS = [f"s{row}" for row in range(N)]
_RNG = np.random.default_rng(0)
BATCH, G = np.arange(N) % 4 + 1, np.array(["a", "b"])[_RNG.integers(0, 2, N)]
X = pd.DataFrame(_RNG.normal(size=(N, 2)) + (G == "a")[:, None] + 3 * (BATCH == 2)[:, None], IDS, ["u", "v"])
SHEET = pd.DataFrame({"g": pd.Categorical(G), "batch": pd.Categorical(BATCH)}, IDS)
SHUFFLED = _RNG.permutation(N)
PLAIN = pytest.approx(lpctest.lpc(X, G))
ADJUSTED = pytest.approx(lpctest.lpc(X, G, covariates=SHEET.batch))
QUICK = ("--n-resamples", 19)


@pytest.mark.parametrize("sheet_format", ["to_csv", "to_parquet"])
@pytest.mark.parametrize("ids", [IDS, pd.RangeIndex(N), pd.RangeIndex(1, N + 1), 7 * np.arange(N) + 100], ids=range(4))
def test_an_unnamed_index_joins_by_id(joined, ids, sheet_format):
    sheet = getattr(SHEET[["g"]].set_axis(ids).iloc[SHUFFLED], sheet_format)()
    result = joined(X.set_axis(ids).to_parquet(), sheet)
    assert (result.json["statistic"], result.json["columns"]) == (PLAIN, ["u", "v"])


def test_shuffled_data_joins_a_sheet_that_numbers_its_rows(joined):
    data, sheet = X.reset_index(drop=True).iloc[SHUFFLED], SHEET[["g"]].reset_index(drop=True)
    assert joined(data.to_parquet(), sheet.to_parquet(), label=None).json["statistic"] == PLAIN


def test_names_of_features_in_an_index_survive(joined):
    records = joined(X.T.to_parquet(), SHEET.iloc[SHUFFLED].to_csv(), command="screen").json
    assert {row["feature"]: row["statistic"] for row in records} == pytest.approx(dict(lpctest.screen(X, G).statistic))


def test_an_index_is_no_feature_and_an_unnamed_one_has_no_number(run):
    assert run(X.assign(g=G).to_parquet(), label="3").json["statistic"] == PLAIN
    frame = X.assign(g=G, time=np.linspace(0, 9, N))
    for indexed in (frame.set_index("time"), frame.set_index("time", drop=False)):
        assert run(indexed.to_parquet()).json["columns"] == ["u", "v"]
    assert run(frame.set_index("time").assign(time=1.0).to_parquet()).json["columns"] == ["u", "v", "time"]


def test_an_h5ads_index_keeps_its_name(joined):
    data = as_h5ad(X.to_numpy(), SHEET[[]].rename_axis("barcode"), ["u", "v"])
    assert joined(data, SHEET.iloc[SHUFFLED].to_csv(), "--id", "barcode").json["statistic"] == PLAIN


def arrow_dictionary(frame):
    table = pa.table({"u": X.u, "v": X.v, "g": G, "batch": pa.array(BATCH).dictionary_encode()})
    return written(lambda stream: parquet.write_table(table, stream))


WITH_CATEGORIES = TYPED_FORMATS | {
    "Arrow's dictionary": arrow_dictionary,
    "Parquet's text": lambda frame: frame.astype({"batch": str}).to_parquet(),
    "Polars": lambda frame: written(
        pl.from_pandas(frame.astype({"batch": str}).astype({"batch": "category"})).write_parquet
    ),
}


@pytest.mark.parametrize("name", WITH_CATEGORIES)
def test_a_declared_category_is_no_line_and_no_feature(run, name):
    content = WITH_CATEGORIES[name](X.join(SHEET))
    result = run(content, "--covariates", "batch", *QUICK)
    assert (result.json["statistic"], result.json["adjusted_for"]) == (ADJUSTED, ["batch (4 levels)"])
    assert "--categorical" not in result.notes
    assert [row["feature"] for row in run(content, command="screen").json] == ["u", "v"]
    assert run(content, "--columns", "batch", *QUICK).json["columns"] == ["batch"]


@pytest.mark.parametrize("name", [name for name in TYPED_FORMATS if name != "h5ad"])
def test_a_sheet_declares_its_categories_too(joined, name):
    result = joined(X.to_csv(), TYPED_FORMATS[name](SHEET.iloc[SHUFFLED]), "--covariates", "batch", *QUICK)
    assert result.json["statistic"] == ADJUSTED


def test_a_file_of_nothing_but_text_declares_nothing(run):
    assert run(X.assign(g=G).astype(str).to_parquet()).json["statistic"] == PLAIN


@pytest.mark.parametrize("command", ["test", "screen"])
def test_an_undeclared_category_is_pointed_out_and_can_be_declared(run, joined, command):
    content = X.join(SHEET).to_csv()
    result = run(content, "--covariates", "batch", *QUICK, command=command, form="text")
    assert "as a number" in result.notes and "--categorical batch" in result.notes
    assert ("batch (as a number)" in result.output) == (command == "test")
    flags = ("--covariates", "batch", "--categorical", "batch", *QUICK)
    assert (
        run(content, *flags).json["statistic"]
        == joined(X.T.to_csv(), SHEET.to_csv(), *flags).json["statistic"]
        == ADJUSTED
    )
    assert run(content, "--categorical", "batch").json["columns"] == ["u", "v"]
    assert "--categorical" not in run(content, "--covariates", "u", *QUICK).notes


def test_gct_has_its_own_gap(run):
    rows = [["id", "symbol", *IDS[:9]], ["g", "-666", *"aaaabbbb", "-666"], ["up", "U", *"1234567", "-666.0", "9"]]
    content = "#1.3\n1\t9\t1\t1\n" + "".join("\t".join(row) + "\n" for row in rows)
    result = run(content).json
    assert (result["classes"], result["class_sizes"], result["pvalue"]) == (["a", "b"], [4, 3], pytest.approx(2 / 35))


@pytest.mark.parametrize("term", ["not collected", "not applicable", "missing", "restricted access"])
def test_qiimes_gaps_hold_only_in_the_columns_that_declare_them(run, joined, term):
    sheet = as_qiime(SHEET.assign(g=SHEET.g.where(np.arange(N) > 3))).replace("not collected", term)
    assert joined(X.to_csv(), sheet).json["statistic"] == pytest.approx(lpctest.lpc(X[4:], G[4:]))
    assert term in joined(X.to_csv(), sheet.replace("INSDC:missing", "blank", 1)).json["classes"]


@pytest.mark.parametrize("header", ["sample-id", "#SampleID", "id"])
@pytest.mark.parametrize("has_types", [True, False])
def test_qiimes_comments_are_skipped(run, header, has_types):
    frame = X.assign(g=SHEET.g)
    content = as_qiime(frame) if has_types else frame.to_csv(sep="\t", index_label="sample-id")
    result = run("#made today\n" + content.replace("sample-id", header).replace("\ns0\t", "\n#s0\t"))
    assert result.json["statistic"] == pytest.approx(lpctest.lpc(X[1:], G[1:])) and "comments" in result.notes


@pytest.mark.parametrize(
    "first",
    [
        {"label": 0.03, "Group": IDS, "numOtus": 2},
        {"FID": 1, "IID": IDS, "PAT": 0, "MAT": 0, "SEX": BATCH, "PHENOTYPE": -9},
    ],
)
def test_numeric_annotation_is_left_out(joined, first):
    result = joined(pd.DataFrame(first, IDS).join(X).to_csv(sep="\t", index=False), SHEET.iloc[SHUFFLED].to_csv())
    assert (result.json["statistic"], result.json["columns"]) == (PLAIN, ["u", "v"])
    assert "for holding annotation" in result.notes


def workbook(change):
    book = openpyxl.Workbook()
    for row in [("u", "v", "g"), *X.assign(g=G).itertuples(index=False)]:
        book.active.append(row)
    change(book)
    return written(book.save)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_on_request(run, state):
    def hide_an_old_copy(book):
        old = book.create_sheet("old", 0)
        for row in [("w", "g"), *zip(range(6), "aaabbb", strict=True)]:
            old.append(row)
        old.sheet_state, book.active = state, 1

    content = workbook(hide_an_old_copy)
    assert run(content).json["statistic"] == PLAIN and "hidden 'old'" in run(content).notes
    assert run(content, "--sheet", "old").json["n_samples"] == 6


@pytest.mark.parametrize("days", [1.7e12, 2e9, -1e300])
def test_an_endless_duration_in_an_unused_column(run, days):
    def add_durations(book):
        for row, value in enumerate(["took", days, *[1.5] * (N - 1)], 1):
            book.active.cell(row, 4, value).number_format = "[h]:mm:ss"

    assert run(workbook(add_durations)).json["statistic"] == PLAIN


def stata(frame, **options):
    return written(lambda stream: frame.to_stata(stream, write_index=False, **options))


def test_stata_codes_may_share_a_label(run):
    codes = np.where(G == "a", BATCH % 2, 2).astype(np.int8)
    result = run(stata(X.assign(g=codes), value_labels={"g": {0: "a", 1: "a", 2: "b"}}))
    assert (result.json["statistic"], result.json["classes"]) == (PLAIN, ["a", "b"]) and "merged: 'a'" in result.notes


def test_a_stata_number_with_a_labelled_gap_stays_a_number(run):
    content = stata(X.assign(g=G, age=np.arange(N) + 52), value_labels={"age": {99: "refused"}})
    assert "'refused' is not a number" in run(content).notes
    assert run(content, "--na-values", "refused").json["columns"] == ["u", "v", "age"]


TENTHS = np.where(G == "a", 0.1, 0.2).astype(np.float32)


@pytest.mark.parametrize(
    ("content", "classes"),
    [
        (stata(X.assign(g=TENTHS)), ["0.1", "0.2"]),
        (stata(X.assign(g=10 * TENTHS)), ["1", "2"]),
        (X.assign(g=TENTHS).to_parquet(), ["0.1", "0.2"]),
        (as_h5ad(X.to_numpy(), pd.DataFrame({"g": pd.Categorical(TENTHS)}, IDS), ["u", "v"]), ["0.1", "0.2"]),
        (X.assign(g=[label.encode() for label in G]).to_parquet(), ["a", "b"]),
    ],
    ids=range(5),
)
def test_labels_are_shown_as_their_program_shows_them(run, content, classes):
    assert (run(content).json["classes"], run(content).json["statistic"]) == (classes, PLAIN)


def test_a_reference_may_be_spelled_as_a_float(run):
    assert run(stata(X.assign(g=10 * TENTHS)), "--reference", "2.0", command="pairwise").json[0]["class_a"] == "2"


def test_single_precision_features_keep_their_exact_values(run):
    singles = X.astype(np.float32)
    assert run(singles.assign(g=G).to_parquet()).json["statistic"] == pytest.approx(lpctest.lpc(singles, G), abs=1e-14)


def test_lists_in_parquet_are_passed_over(run):
    assert run(X.assign(tags=[[1, 2]] * N, g=G).to_parquet(), label="4").json["statistic"] == PLAIN


def test_a_gap_in_an_unused_annotation_is_no_news(run):
    obs = SHEET.assign(score=np.where(BATCH == 1, np.nan, 0.5))
    assert run(as_h5ad(X.to_numpy(), obs, ["u", "v"])).notes == ""


@st.composite
def studies(draw):
    n = draw(st.integers(4, 12))

    def column(values):
        return draw(st.lists(st.none() | values, min_size=n - 4, max_size=n - 4))

    numbers = st.floats(-1e30, 1e30, allow_subnormal=False)
    ids = draw(st.lists(st.from_regex(r"s[a-z0-9]{1,5}", fullmatch=True), min_size=n, max_size=n, unique=True))
    frame = {
        "u": np.array([1.5, 2, 3, 4, *column(numbers)], float),
        "g": pd.Categorical([*"aabb", *column(st.sampled_from(["a", "b", "é"]))]),
        "batch": pd.Categorical(pd.array([1, 2, 1, 2, *column(st.integers(1, 30))], "Int64").astype(object)),
    }
    return pd.DataFrame(frame, ids), draw(st.permutations(range(n)))


UNTYPED_FORMATS = {
    "CSV": lambda frame: frame.to_csv(),
    "European CSV": lambda frame: frame.to_csv(sep=";", decimal=",", na_rep="NA"),
    "R's text": lambda frame: frame.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "Excel": lambda frame: written(lambda stream: frame.to_excel(stream, engine="openpyxl")),
    "OpenDocument": lambda frame: written(lambda stream: frame.to_excel(stream, engine="odf")),
}


@pytest.mark.parametrize("name", [*TYPED_FORMATS, *UNTYPED_FORMATS])
@settings(max_examples=15)
@given(studies())
def test_a_table_reads_back_the_same_from_every_format(tmp_path, name, study):
    frame, order = study
    content = (TYPED_FORMATS | UNTYPED_FORMATS)[name](frame)
    (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    sides = pd.DataFrame({"side": (list("lr") * 6)[: len(frame)]}, frame.index)
    sides.iloc[order].to_csv(tmp_path / "sheet")
    flags = ["--categorical", "batch", "--na-label", "missing"] * (name in UNTYPED_FORMATS)
    files = [str(tmp_path / "data"), "--labels", str(tmp_path / "sheet")]
    found = load_dataset(parse_arguments(["screen", *files, "--label", "side", "--covariates", "g", "batch", *flags]))
    assert list(found.y) == list(sides.side) and found.columns == ["u"]
    np.testing.assert_allclose(found.x.u.astype(float), frame.u, rtol=1e-15)
    for column in ("g", "batch"):
        read = found.design["covariates"][column]
        assert read.dtype == "category" and list(map(str, read)) == list(map(str, frame[column]))


@pytest.mark.parametrize("form", ["Parquet", "h5ad", "Stata"])
def test_an_ordered_factor_keeps_its_order(run, form):
    dose = pd.Categorical.from_codes(np.arange(30) // 10, ["low", "mid", "high"], ordered=True)
    content = TYPED_FORMATS[form](pd.DataFrame({"g": dose, "v": np.arange(30.0)}, [f"s{row}" for row in range(30)]))
    found = run(content, "--scores", 1, 2, 3).json
    assert found["classes"] == ["low", "mid", "high"] and found["pvalue"] < 1e-4
    [row] = run(content, "--formula", "I(g > 'mid')", command="anova", label=None).json
    assert row["statistic"] == pytest.approx(lpctest.lpc(range(30), np.arange(30) >= 20))


@pytest.mark.parametrize(("phenotypes", "classes"), [("1 2 0 -9", ["1", "2"]), ("0 1 -9 -9.0", ["0", "1"])])
def test_plink_phenotypes_that_are_gaps(run, phenotypes, classes):
    rows = [f"f{row} i{row} 0 0 1 {value} {row % 3}" for row, value in enumerate(phenotypes.split() * 6)]
    found = run("\n".join(["FID IID PAT MAT SEX PHENOTYPE rs1_A", *rows]), label="PHENOTYPE")
    assert found.json["classes"] == classes and "12 cells" in found.notes


def test_escapes_in_arff(run):
    rows = "".join(f"{label},{value}\n" for value, label in enumerate([r"'a\tb'", r"'atb\''"] * 3))
    assert run(f"@relation r\n@attribute g string\n@attribute v real\n@data\n{rows}").json["classes"] == [
        "a\tb",
        "atb'",
    ]
