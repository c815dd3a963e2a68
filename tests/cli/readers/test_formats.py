import bz2
import gzip
import io
import lzma
import pickle
import sys

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import xlwt
from scipy import sparse
from scipy.io import arff

import lpctest
from tests.cli.files import written, zipped
from tests.internals import arff_grid
from tests.internals import content as files
from tests.support import counts, run_python

X, Y = counts(np.random.default_rng(0), 40, 3, [0.5, 0.5], mean=2)
FRAME = pd.DataFrame(X, columns=["u", "v", "w"]).assign(g=np.array(["a", "b"])[Y])
CSV = FRAME.to_csv(index=False).encode()
ARFF_HEAD = "% by hand\n@RELATION r\n" + "".join(f"@attribute {name} numeric\n" for name in "uvw")
ARFF_HEAD += "@attribute 'g' {a, b}\n@data\n"


def old_excel(stream):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(FRAME), *FRAME.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(stream)


def h5ad(x, **parts):
    obs = pd.DataFrame({"g": pd.Categorical(FRAME.g), "depth": X.sum(axis=1)}, [f"c{row}" for row in range(40)])

    def write(stream):
        with h5py.File(stream, "w") as file:
            anndata.io.write_elem(file, "/", anndata.AnnData(x, obs, pd.DataFrame(index=list("uvw")), **parts))

    return written(write)


def sparse_arff():
    rows = (
        ", ".join(f"{place} {cell}" for place, cell in enumerate(row) if cell not in (0, "a")) for row in FRAME.values
    )
    return ARFF_HEAD + "".join(f"{{{row}}}\n" for row in rows)


FORMATS = {
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped(**{"folder/a.csv": CSV, "__MACOSX/._a.csv": b"\0"}),
    "gzip in a zip": zipped(a=gzip.compress(CSV)),
    "OpenDocument": written(lambda stream: FRAME.to_excel(stream, index=False, engine="odf")),
    "old Excel": written(old_excel),
    **{
        f"Stata {version}": written(
            lambda stream, version=version: FRAME.astype({"g": "category"}).to_stata(stream, version=version)
        )
        for version in (114, 118)
    },
    "ARFF": ARFF_HEAD + FRAME.to_csv(index=False, header=False),
    "sparse ARFF": sparse_arff(),
    "h5ad": h5ad(X),
    "sparse h5ad": h5ad(sparse.csr_matrix(X.astype(np.float32))),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_librarys_result(run, name):
    result = run(FORMATS[name]).json
    assert (result["statistic"], result["columns"]) == (pytest.approx(lpctest.lpc(X, Y)), ["u", "v", "w"])
    scores = run(FORMATS[name], "--exclude", "u", command="screen").json
    assert {row["feature"]: row["statistic"] for row in scores} == pytest.approx(
        lpctest.screen(FRAME.iloc[:, 1:], "g").statistic.to_dict()
    )


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_CELLS"])
@pytest.mark.parametrize("name", FORMATS)
def test_the_limits_hold_in_every_format(run, monkeypatch, name, limit):
    monkeypatch.setattr(files, limit, 300 if limit == "MOST_BYTES" else 50)
    assert "more than the limit" in run(FORMATS[name]).notes


@pytest.mark.parametrize("name", [name for name in FORMATS if "ARFF" not in name])
def test_a_file_cut_short_is_refused(run, name):
    assert run(FORMATS[name][: len(FORMATS[name]) // 2]).status == 1


def test_arff_agrees_with_scipy():
    text = ARFF_HEAD.replace("'g'", "g") + "1.5,?,3,'a'\n% a comment\n4,5e-1,6,b\n"
    expected, cells = pd.DataFrame(arff.loadarff(io.StringIO(text))[0]), arff_grid("file", text).cells
    assert list(cells[0]) == list(expected) and list(cells[1:, 3]) == list(expected.g.str.decode("ascii"))
    np.testing.assert_array_equal(np.where(cells == "", "nan", cells)[1:, :3].astype(float), expected.iloc[:, :3])


def test_the_layers_and_annotations_of_an_h5ad(run, tmp_path):
    content = h5ad(X * 0.0, layers={"counts": X})
    assert "'counts'" in run(content).notes and "Did you mean 'counts'" in run(content, "--layer", "count").notes
    assert run(content, "--layer", "counts").json["statistic"] == pytest.approx(lpctest.lpc(X, Y))
    assert run(content, "--columns", "depth").json["statistic"] == pytest.approx(lpctest.lpc(X.sum(axis=1), Y))
    (tmp_path / "sheet").write_text("barcode,h\n" + "".join(f"c{row},{Y[row]}\n" for row in range(39, 4, -1)))
    result = run(FORMATS["sparse h5ad"], "--labels", tmp_path / "sheet", label="h").json
    assert result["statistic"] == pytest.approx(lpctest.lpc(X[5:], Y[5:]))


def other_hdf5(stream):
    with h5py.File(stream, "w") as file:
        file["matrix"] = X


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n", "a PDF"),
        (b"$FL2@(#) SPSS DATA FILE", "an SPSS file"),
        (gzip.compress(b"X\n\0\0\0\3\0"), "an R data file"),
        (pickle.dumps(FRAME), "a Python pickle"),
        (written(lambda stream: np.save(stream, X)), "a NumPy array"),
        (written(lambda stream: np.savez(stream, X)), "a NumPy archive"),
        (written(FRAME.to_feather), "Feather"),
        (written(other_hdf5), "an HDF5 file other than .h5ad"),
        (zipped(**{"word/document.xml": "<a/>"}), "a Word document"),
        (zipped(a=CSV, b=CSV), "a zip archive of 2 files: 'a', 'b'"),
        (FRAME.to_json(), "a JSON file"),
        (np.random.default_rng(0).bytes(999), "a binary file of an unknown kind"),
    ],
    ids=range(12),
)
def test_other_files_are_refused_as_what_they_are(run, content, kind):
    result = run(content)
    assert result.status == 1 and kind in result.notes


@pytest.mark.skipif(sys.platform != "linux", reason="uses resource limits")
def test_what_expands_past_a_memory_cap_is_refused(tmp_path):
    block = b"1,a\n" * 2**22
    (tmp_path / "gzip").write_bytes(gzip.compress(block) * 200)
    (tmp_path / "bzip2").write_bytes(bz2.compress(block[: 2**20]) * 3200)
    (tmp_path / "xz").write_bytes(lzma.compress(block, preset=0) * 200)
    (tmp_path / "h5ad").write_bytes(h5ad(None))
    with h5py.File(tmp_path / "h5ad", "a") as file:
        file.create_dataset("X", (40, 10**8), "f4", compression="gzip")
    code = """
        import resource, sys, psutil, h5py, lpctest.cli.commands
        sys.stderr = sys.stdout
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
        for name in ("gzip", "bzip2", "xz", "h5ad"):
            lpctest.cli.main(["test", name, "--label", "g"])
    """
    messages = run_python(code, cwd=tmp_path).splitlines()
    assert len(messages) == 4 and all("Keep fewer rows" in message for message in messages)
