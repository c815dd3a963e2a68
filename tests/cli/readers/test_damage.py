"""Files that are damaged, that expand without bound, or that are not read."""

import bz2
import gzip
import lzma
import os
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import io, sparse

from tests.cli.files import as_h5ad, written, zipped
from tests.internals import content as files
from tests.support import main

HALVES = b"v,g\n1,a\n2,a\n3,b\n4,b\n", b"5,a\n6,b\n"
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize("padding", [0, 4, 2**17])
def test_every_stream_is_read(run, compress, padding):
    assert run(b"".join(compress(half) + bytes(padding) for half in HALVES)).json["n_samples"] == 6


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize(
    "damage", [lambda own: b"X" + own[1:], lambda own: own[:-5], lambda own: own[:14] + b"XX" + own[16:]]
)
def test_a_damaged_later_stream_is_refused(run, compress, damage):
    assert "damaged" in run(compress(HALVES[0]) + damage(compress(HALVES[1]))).notes


@pytest.mark.parametrize("command", ["test", "screen"])
@pytest.mark.parametrize("convert", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(("part", "value"), [("indices", 10**9), ("indices", -1), ("indptr", 10**6)])
def test_a_corrupt_h5ad(run, command, convert, part, value):
    def corrupt(file):
        file["X"][part][1] = value

    obs = pd.DataFrame({"g": pd.Categorical(list("aabb"))}, list("wxyz"))
    assert (
        "corrupt sparse matrix"
        in run(as_h5ad(convert(np.ones((4, 3))), obs, list("tuv"), corrupt), command=command).notes
    )


def repeated_text(**options):
    table = pa.table({"v": np.arange(400.0), "g": list("ab") * 200, "note": ["x" * 5000] * 400})
    return written(lambda stream: parquet.write_table(table, stream, store_schema=False, **options))


def repeated_text_in_excel():
    book = openpyxl.Workbook()
    for row in [("v", "g", "note"), *((number, "ab"[number % 2], "x" * 5000) for number in range(400))]:
        book.active.append(row)
    return written(book.save)


def repeated_text_in_opendocument():
    archive = zipfile.ZipFile(
        pa.BufferReader(written(lambda stream: pd.DataFrame({"g": ["x" * 5000]}).to_excel(stream, engine="odf")))
    )
    parts = {name: archive.read(name) for name in archive.namelist()}
    parts["content.xml"] = parts["content.xml"].replace(
        b"<table:table-row>", b'<table:table-row table:number-rows-repeated="400">'
    )
    return zipped(**parts)


@pytest.mark.parametrize(
    "content",
    [
        repeated_text(),
        repeated_text(use_dictionary=False, column_encoding={"note": "DELTA_BYTE_ARRAY"}),
        repeated_text_in_excel(),
        repeated_text_in_opendocument(),
    ],
    ids=["dictionary", "prefixes", "Excel", "OpenDocument"],
)
def test_text_that_is_stored_once_counts_each_time(run, monkeypatch, content):
    assert "the limit" not in run(content).notes
    monkeypatch.setattr(files, "MOST_BYTES", 10**6)
    assert "more than the limit" in run(content).notes


@pytest.mark.parametrize(
    ("member", "wanted", "unwanted"),
    [
        ("distance-matrix.tsv", "exported/distance-matrix.tsv and --distances", "biom"),
        ("alpha-diversity.tsv", "exported/alpha-diversity.tsv", "--distances"),
        ("feature-table.biom", "&& biom convert -i exported/feature-table.biom", "--distances"),
    ],
)
def test_advice_on_a_qiime_artifact_fits_what_it_holds(run, tmp_path, member, wanted, unwanted):
    notes = run(zipped(**{"1a/VERSION": "", "1a/provenance/action.yaml": "", f"1a/data/{member}": ""})).notes
    assert f"qiime tools export --input-path {shlex.quote(str(tmp_path / 'data'))} --output-path exported" in notes
    assert wanted in notes and unwanted not in notes


def ten_x(path):
    path.mkdir()
    matrix = written(lambda stream: io.mmwrite(stream, sparse.coo_matrix([[1, 2, 3, 4]])))
    parts = {"matrix.mtx": matrix, "barcodes.tsv": b"w\nx\ny\nz\n", "features.tsv": b"E1\tup\tGene Expression\n"}
    for name, content in parts.items():
        (path / f"{name}.gz").write_bytes(gzip.compress(content))


def feather(path):
    pd.DataFrame({"id": list("wxyz"), "up": [1, 2, 3, 4]}).to_feather(path)


@pytest.mark.parametrize(("write", "made"), [(ten_x, "cells.h5ad"), (feather, "table.parquet")])
def test_advice_works_as_typed(tmp_path, monkeypatch, capsys, write, made):
    monkeypatch.chdir(tmp_path)
    write(Path("it's here"))
    Path("sheet").write_text("id,g\nz,b\nw,a\ny,b\nx,a\n")
    assert main(["screen", "it's here", "--labels", "sheet"]) == 1
    advice = capsys.readouterr().err.partition(f"{made} with: ")[2]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(shlex.split(advice), check=True, env=os.environ | {"PATH": path})
    assert main(["screen", made, "--labels", "sheet", "--format", "csv"]) == 0
    assert '"up",0.6' in capsys.readouterr().out


def test_any_other_folder(tmp_path, capsys):
    (tmp_path / "counts.csv").touch()
    assert main(["test", str(tmp_path), "--label", "g"]) == 1
    assert f"Name a file in it, such as {shlex.quote(str(tmp_path / 'counts.csv'))}" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["sorted" * 60, "0" * 60_000 + "x", "a " * 30_000], ids=["steps", "zeros", "words"])
def test_a_name_that_would_stall_the_search_for_ids(joined, name):
    content = f"id,{name}\n{name},1\n" + "".join(f"S{row},{row}\n" for row in range(4))
    assert joined(content, "id,g\ns0,a\ns1,a\ns2,b\ns3,b\n").json["n_samples"] == 4


def test_a_word_for_a_gap_among_numbered_classes(run):
    assert run("v,g\n1,1\n2,1\n3,2\n4,2\n5,None\n6,None\n").json["class_sizes"] == [2, 2, 2]
