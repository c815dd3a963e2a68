"""--metric and --proportions, distances in a triangle, and the parts of an .h5ad file."""

import io

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

import lpctest
from tests.sample.test_metrics import BRAY_CURTIS, COUNTS, DEEPER, IDS, MEANS, N, Y
from tests.sample.test_mixed import EXPECTED, TABLE
from tests.sample.test_mixed import Y as MONTH

SHEET = pd.DataFrame({"g": Y}, pd.Index(IDS, name="sample"))[::-1].to_csv()


def counts(values=COUNTS):
    return pd.DataFrame(values, IDS).add_prefix("taxon").T.to_csv(sep="\t")


@pytest.mark.parametrize("command", ["test", "omnibus", "spread", "power", "pairwise", "anova", "ordination"])
def test_the_json_names_the_metric(joined, command):
    flags = {"power": ["--power", 0.8], "anova": ["--formula", "C(g)"]}.get(command, [])
    flags += ["--metric", "braycurtis", "--proportions"]
    found = joined(counts(), SHEET, *flags, command=command, label=None if command == "anova" else "g").json
    record = found[0] if isinstance(found, list) else found
    assert (record["metric"], record["proportions"]) == ("braycurtis", True)
    if command in ("test", "anova"):
        assert record["statistic"] == pytest.approx(lpctest.lpc(COUNTS, Y, metric="braycurtis", proportions=True))


def test_messages_name_samples_and_flags(joined):
    notes = joined(counts(COUNTS * (np.arange(N) != 4)[:, None]), SHEET, "--metric", "hellinger").notes
    assert "--metric hellinger cannot compare samples that are empty, with only zeros: 's4'" in notes
    assert "Pass --proportions" in joined(counts(DEEPER), SHEET, "--metric", "braycurtis").notes
    assert "Leave out --scale" in joined(counts(), SHEET, "--proportions", "--scale").notes
    assert joined(counts(), SHEET, "--proportions", command="screen").notes.count("add up to a constant") == 1


@pytest.mark.parametrize("flags", [["--distances"], ["--metric", "precomputed"]])
def test_spread_is_of_the_files_distances(joined, flags):
    result = joined(pd.DataFrame(BRAY_CURTIS, IDS, IDS).to_csv(), SHEET, *flags, command="spread")
    assert result.json["spreads"] == pytest.approx(lpctest.spread_test(COUNTS, Y, metric="braycurtis").spreads.tolist())
    assert result.json["metric"] == "precomputed" and "Euclidean" not in result.notes


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize("half", ["lower", "strictly lower", "upper"])
@pytest.mark.parametrize("rest", [None, "", "NA", "0"])
def test_a_triangle_is_mirrored(joined, delimiter, has_header, half, rest):
    if half == "upper" and (rest is None or (rest, delimiter) == ("", " ")):
        rest = "-"  # the cells before the diagonal need a mark
    kept = np.tri(N, k=-1 if "strictly" in half else 0, dtype=bool)
    cells = np.where(kept.T if half == "upper" else kept, squareform(pdist(MEANS)).astype(str), rest)
    rows = [["id", *IDS]] * has_header + [[name, *row] for name, row in zip(IDS, cells, strict=True)]
    text = "\n".join(delimiter.join(cell for cell in row if cell is not None) for row in rows)
    flags = ["--no-header"] * (rest == "NA" and not has_header)  # a first row of gaps looks like one
    assert joined(text, SHEET, "--distances", *flags).json["statistic"] == pytest.approx(lpctest.lpc(MEANS, Y))


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.to_csv(index=False),
        lambda frame: frame.to_csv(sep=";", decimal=",", na_rep="NA", date_format="%d.%m.%Y"),
        lambda frame: frame.to_parquet(),
        lambda frame: (frame.to_excel(file := io.BytesIO(), index=False), file.getvalue())[1],
    ],
)
def test_a_mixed_file_is_taken_as_it_is(run, save):
    content = save(TABLE.assign(g=MONTH, customer=[f"c{row}" for row in range(len(TABLE))]))
    result = run(content, "--metric", "mixed")
    assert (result.json["statistic"], result.json["n_samples"]) == (EXPECTED, len(TABLE))
    assert "Left out 'customer'" in result.notes and "missing values" not in result.notes
    assert [row["feature"] for row in run(content, "--metric", "mixed", command="screen").json] == list(TABLE)
    assert "--metric mixed" in run(content).notes


def test_obsm_and_the_names_of_features(run, tmp_path):
    names = pd.DataFrame({"symbol": ["G0", "G0", None, *map("G{}".format, range(3, 12))]}, list("abcdefghijkl"))
    cells = anndata.AnnData(sparse.csr_matrix(COUNTS), pd.DataFrame({"g": Y}, IDS), names, obsm={"X_pca": MEANS})
    cells.write_h5ad(tmp_path / "cells.h5ad")
    content = (tmp_path / "cells.h5ad").read_bytes()
    assert run(content, "--layer", "X_pca").json["statistic"] == pytest.approx(lpctest.lpc(MEANS, Y))
    assert "pass --feature-names symbol" in run(content, "--columns", "G3").notes
    assert run(content, "--columns", "G3", "--feature-names", "symbol").json["columns"] == ["G3"]
    screened = run(content, "--feature-names", "symbol", "--proportions", command="screen").json
    assert [row["feature"] for row in screened[:4]] == ["G0", "G0", "c", "G3"]
    assert "Did you mean 'symbol'" in run(content, "--feature-names", "symbols").notes
