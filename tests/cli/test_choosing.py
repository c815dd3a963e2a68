"""Which rows and columns are used, where a file allows more than one reading or holds more than is wanted."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

import lpctest
from tests.cli.files import as_h5ad
from tests.support import FEW_PERMUTATIONS, main

N = 30
IDS = [f"s{row}" for row in range(1, N + 1)]
_RNG = np.random.default_rng(0)
G, TYPE = _RNG.permutation(np.array(["a", "b"])[np.arange(N) % 2]), np.array(["B", "T", "NK"])[np.arange(N) % 3]
X = pd.DataFrame(_RNG.normal(size=(N, 200)) + (G == "a")[:, None], IDS).add_prefix("f")
SHEET = pd.DataFrame({"g": G, "type": TYPE}, pd.Index(IDS, name="sample"))
NUMBERED = SHEET.set_axis(pd.RangeIndex(1, N + 1, name="id")).sample(frac=1, random_state=0)
MATRIX = pd.DataFrame(X.T.to_numpy(), columns=range(1, N + 1))


def statistic(rows=slice(None), x=X, **design):
    return pytest.approx(lpctest.lpc(x[rows], G[rows], **design), abs=1e-6)


@pytest.mark.parametrize("corner", ["#OTU ID", "gene_id", "Geneid", "feature-id", "ID_REF"])
@pytest.mark.parametrize("lacking", [[], [N]])
def test_numbered_features_are_not_joined_as_samples(joined, corner, lacking):
    result = joined(MATRIX.to_csv(sep="\t", index_label=corner), NUMBERED.drop(lacking).to_csv())
    assert result.json["statistic"] == statistic(slice(N - len(lacking))) and len(result.json["columns"]) == 200


def test_nor_when_the_header_matches_nothing(joined):
    assert "match none" in joined(X.T.reset_index(drop=True).to_csv(index_label="#OTU ID"), NUMBERED.to_csv()).notes


@pytest.mark.parametrize(
    "content", [MATRIX.to_csv(index_label="id"), MATRIX[1 : N + 1].to_csv()], ids=["long", "square"]
)
def test_two_ways_to_join_are_refused(joined, content):
    result = joined(content, NUMBERED.to_csv(), "--header")
    assert result.status == 1 and "--no-transpose" in result.notes and "--transpose" in result.notes
    assert "Turned" in joined(content, NUMBERED.to_csv(), "--header", "--transpose").notes
    assert joined(content, NUMBERED.to_csv(), "--header", "--no-transpose").json["n_samples"] == N


def test_numbered_features_in_a_header_are_no_rival_to_a_complete_column(joined):
    content = pd.DataFrame(X.to_numpy(), range(1, N + 1), range(1, 201)).to_csv(index_label="id")
    assert joined(content, NUMBERED.to_csv(), "--header").json["statistic"] == statistic()


def test_a_column_that_the_two_files_give_differently_is_refused(joined):
    flags = ("--blocks", "type", "--n-resamples", 19)
    assert "the two differ" in joined(X.assign(type=TYPE[::-1][np.argsort(G)]).to_csv(), SHEET.to_csv(), *flags).notes
    assert joined(X.assign(type=np.char.add(TYPE, " cell")).to_csv(), SHEET.to_csv(), *flags).status == 0


def proteins(pattern, assays):
    parts = [(X.T if assay == "Intensity" else X.T[::-1] ** 2).set_axis(X.columns) for assay in assays]
    named = [
        part.rename(columns=lambda own, assay=assay: pattern.format(own, assay))
        for part, assay in zip(parts, assays, strict=True)
    ]
    return pd.concat([pd.DataFrame({"Probability": 0.5}, X.columns), *named], axis=1).to_csv(
        sep="\t", index_label="Protein"
    )


@pytest.mark.parametrize("pattern", ["{0} {1}", "{1} {0}", "{1}.{0}", "{0}_{1}"])
def test_several_columns_for_each_sample(joined, pattern):
    content = proteins(pattern, ["Spectral Count", "Intensity", "MaxLFQ Intensity"])
    assert (
        "'Spectral Count', 'Intensity', 'MaxLFQ Intensity'. Choose one with --assay"
        in joined(content, SHEET.to_csv()).notes
    )
    result = joined(content, SHEET[:0:-1].to_csv(), "--assay", "Intensity")
    assert (result.json["statistic"], result.json["columns"]) == (statistic(slice(1, None)), list(X))
    assert "data has: 's1'" in result.notes
    assert "Did you mean 'Spectral Count'" in joined(content, SHEET.to_csv(), "--assay", "spectral").notes


def test_a_single_assay_needs_no_flag(joined):
    assert joined(proteins("{1} {0}", ["Intensity"]), SHEET[::-1].to_csv()).json["statistic"] == statistic()


def test_numbered_features_are_no_assay(joined):
    result = joined(
        X.set_axis([f"OTU_{k}" for k in range(200)], axis=1).to_csv(index=False), NUMBERED.sort_index().to_csv()
    )
    assert result.json["statistic"] == statistic()


@pytest.mark.parametrize("command", ["test", "pairwise", "ordination"])
def test_gaps_in_many_features(run, command):
    gappy = X.assign(g=G)
    for row in range(N):
        gappy.iloc[row, row] = np.nan
    result = run(gappy.to_csv(), command=command)
    assert result.status == 1 and "--complete-features" in result.notes and "--exclude" not in result.notes
    result = run(gappy.to_csv(), "--complete-features", command=command)
    assert "Left out 30 of 200 features" in result.notes
    assert result.status == 0 and (command != "test" or result.json["statistic"] == statistic(x=X.iloc[:, N:]))


def test_a_gap_in_a_row_without_a_label_costs_no_feature(run):
    gappy = X.assign(g=G)
    gappy.iloc[0] = np.nan
    assert run(gappy.to_csv(), "--complete-features").json["statistic"] == statistic(slice(1, None))


@pytest.mark.parametrize(
    ("conditions", "rows"),
    [
        (["type=B"], TYPE == "B"),
        (["type=B,T"], TYPE != "NK"),
        (["type!=NK"], TYPE != "NK"),
        (["type!=NK", "half=1.0"], (TYPE != "NK") & (np.arange(N) < 15)),
    ],
)
def test_a_part_of_a_study(run, joined, conditions, rows):
    sheet, flags = SHEET.assign(half=(np.arange(N) < 15) * 1), ["--where", *conditions]
    x = X.assign(half=sheet.half) if len(conditions) > 1 else X
    results = [
        run(as_h5ad(sparse.csr_matrix(X.to_numpy()), sheet.astype("category"), list(X)), *flags),
        run(x.join(SHEET).to_csv(), *flags),
        joined(X.T.to_csv(), sheet[::-1].to_csv(), *flags),
        joined(X.to_csv(index=False), sheet.to_csv(index=False), *flags),
    ]
    assert [(result.json["statistic"], result.json["columns"]) for result in results] == [
        (statistic(rows), list(X))
    ] * 4
    assert not any("that only" in result.notes for result in results)


def test_ids_may_repeat_outside_the_part(joined):
    content = pd.concat([X.assign(level="unique"), (X**2).assign(level="0.03")]).to_csv()
    assert "IDs repeat" in joined(content, SHEET.to_csv()).notes
    assert joined(content, SHEET.to_csv(), "--where", "level=unique").json["statistic"] == statistic()


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (["type=b"], "Did you mean 'B'"),
        (["typ=B"], "Did you mean 'type'"),
        (["type"], "COLUMN=VALUE"),
        (["type=B", "type=T"], "No row"),
    ],
)
def test_bad_conditions(run, conditions, message):
    assert message in run(X.join(SHEET).to_csv(), "--where", *conditions).notes


@pytest.mark.parametrize("flag", ["--blocks", "--covariates", "--clusters", "--categorical"])
@pytest.mark.parametrize("content", [X.to_csv(), X.T.to_csv()], ids=["rows", "columns"])
def test_an_unknown_column_is_answered_with_the_sheets(joined, content, flag):
    assert "The columns are 'sample', 'g', 'type'." in joined(content, SHEET.to_csv(), flag, "run").notes


@pytest.mark.parametrize("flag", ["--blocks", "--strata", "--covariates"])
def test_a_block_of_one_row_is_named(run, flag):
    content = X.assign(g=G, batch=["NKK", *TYPE[1:]]).to_csv()
    assert "'NKK' of 'batch'. Is it a real" in run(content, flag, "batch", "--n-resamples", 19).notes


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_nested_subjects_are_crossed(run, tmp_path, capsys):
    frame = X.assign(g=G, tank=TYPE)
    expected = lpctest.independence_test(X, G, clusters=frame[["g", "tank"]]).pvalue
    assert run(frame.to_csv(), "--clusters", "g", "tank").json["pvalue"] == expected
    assert main(["test", "--label", "g", "--strata", "tank", str(tmp_path / "data")]) == 0
    with pytest.raises(SystemExit):
        main(["test", "--label", "g", "--strata", "tank"])
    assert "required: FILE" in capsys.readouterr().err


DISTANCES = squareform(pdist(X))


def phylip(names=IDS, columns=lambda row: range(N), mark="\t", per_line=N):
    def line(row, name):
        values = [f"{DISTANCES[row, column]:.9f}" for column in columns(row)]
        return name + "\n ".join(
            "".join(mark + own for own in values[at : at + per_line]) for at in range(0, len(values), per_line)
        )

    return f"   {N}\n" + "\n".join(map(line, range(N), names)) + "\n"


SPACED, NUMBERS = [f"site {row}" for row in range(N)], [str(row + 100) for row in range(N)]
PHYLIPS = {
    "square": (phylip(), IDS),
    "lower": (phylip(columns=range), IDS),
    "lower with its diagonal": (phylip(columns=lambda row: range(row + 1)), IDS),
    "upper": (phylip(columns=lambda row: range(row + 1, N), mark=" "), IDS),
    "wrapped": (phylip(mark="  ", per_line=7), IDS),
    "numbers as names": (phylip(NUMBERS, range, " ", 7), NUMBERS),
    "tabs after spaces": (phylip(SPACED, range), SPACED),
    "ten letters": (phylip([name.ljust(10) for name in SPACED], range, " "), SPACED),
    "CRLF": (phylip(columns=range).replace("\n", "\r\n"), IDS),
}


@pytest.mark.parametrize("layout", PHYLIPS)
def test_phylip(joined, layout):
    content, ids = PHYLIPS[layout]
    sheet = SHEET.set_axis(ids)[::-1].to_csv(index_label="sample")
    assert joined(content, sheet, "--distances").json["statistic"] == statistic()
    assert "PHYLIP's format. Pass --distances" in joined(content, sheet).notes


def test_a_broken_phylip_file(joined):
    assert "sample 30" in joined(phylip(columns=range)[:-30], SHEET.to_csv(), "--distances").notes
    assert "sample 30" in joined(phylip() + "s31\t0\n", SHEET.to_csv(), "--distances").notes
    assert joined(phylip(), SHEET.to_csv(), "--distances", "--skip-rows", 1).json["statistic"] == statistic()


@pytest.mark.parametrize(("ids", "prefix"), [(IDS, ""), (NUMBERS, ""), (NUMBERS, "X")])
@pytest.mark.parametrize("layout", [{}, {"index_label": "id"}, {"sep": "\t", "index_label": False}])
def test_columns_of_distances_are_put_in_order_by_id(joined, ids, prefix, layout):
    matrix = pd.DataFrame(DISTANCES, ids, ids).iloc[:, _RNG.permutation(N)].add_prefix(prefix)
    result = joined(matrix.to_csv(**layout), SHEET.set_axis(ids).to_csv(index_label="sample"), "--distances")
    assert result.json["statistic"] == statistic()


def test_a_header_of_other_ids_is_named(joined):
    matrix = pd.DataFrame(DISTANCES, IDS, ["other", *IDS[1:]]).iloc[:, ::-1]
    assert "its header lacks: 's1'" in joined(matrix.to_csv(), SHEET.to_csv(), "--distances").notes


def test_a_sample_without_a_label_may_lack_distances(joined):
    matrix, blank = pd.DataFrame(DISTANCES, IDS, IDS, copy=True), SHEET.assign(g=["", *G[1:]])
    matrix.iloc[0] = matrix.iloc[:, 0] = np.nan
    assert joined(matrix.to_csv(), blank.to_csv(), "--distances").json["statistic"] == statistic(slice(1, None))
    assert joined(matrix.to_csv(), SHEET.to_csv(), "--distances", "--where", "type=T").json["statistic"] == statistic(
        TYPE == "T"
    )
    assert "which is missing" in joined(matrix.to_csv(), SHEET.to_csv(), "--distances").notes


def test_distances_from_single_precision(joined):
    units = (1 + 0.003 * X).astype(np.float32).to_numpy()
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    assert (
        joined(
            pd.DataFrame(1 - units @ units.T + 0.005 * (1 - np.eye(N)), IDS, IDS).to_csv(),
            SHEET.to_csv(),
            "--distances",
        ).status
        == 0
    )


STUDY = "DIET,body-site,tank,v\n" + "".join(
    f"{'Low fat' if row < 24 else 'Plain'},{'uv'[row % 2]},{row // 4},{row * 7 % 11}\n" for row in range(48)
)


@pytest.mark.parametrize("title", ["", "A feeding trial,of 2024,,\n"])
def test_a_name_in_other_letter_case(run, title):
    found = run(title + STUDY, "--columns", "V", label="diet")
    assert found.json["label"] == "DIET" and "Took 'diet' to mean the column 'DIET'" in found.notes
    table = run(title + STUDY, "--formula", "diet + (1 | Tank)", command="anova", label=None).json
    assert [(row["term"], row["df"]) for row in table] == [("diet", 1), ("Tank", 10)]
    assert "Did you mean 'DIET' or 'Diet'" in run(STUDY.replace("body-site", "Diet"), label="diet").notes


def test_a_no_break_space_is_a_space(run):
    content = STUDY.replace("Low fat", "Low\u00a0fat", 5)
    assert run(content, label="DIET").json["class_sizes"] == [24, 24]
    assert run(content, "--where", "DIET=Low fat", label="body-site").json["n_samples"] == 24


def test_no_flag_drops_a_value_in_silence(run, capsys):
    with pytest.raises(SystemExit):
        run(STUDY, "--formula", "tank", "--formula", "DIET", command="anova", label=None)
    assert "--formula is given twice" in capsys.readouterr().err
    assert "as 1 and 2. The last is used" in run(STUDY, "--seed", 1, "--seed", 2, label="DIET").notes
    assert "twice" not in run(STUDY, "--label", "DIET", label="DIET").notes


@pytest.mark.parametrize("formula", ["body-site + DIET", "DIET + body-site"])
def test_a_formula_points_to_backticks(run, formula):
    assert "backticks: `body-site`" in run(STUDY, "--formula", formula, command="anova", label=None).notes


def test_curves_and_omitted_rows_are_reported(run):
    assert run(STUDY, "--covariates", "tank", label="body-site").json["curves"] == ["tank"]
    assert "smooth curve in 'tank'" in run(STUDY, "--covariates", "tank", label="body-site", command="screen").notes
    found = run(STUDY.replace(",0,0\n", ",0,\n"), label="DIET")
    assert found.json["omitted"] == [1, 0] and "1 of 'Low fat', 0 of 'Plain'" in found.notes
