import io
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from PIL import Image

import lpctest
from paper_checks import datasets
from paper_checks.__main__ import main
from paper_checks.faults import FAULTS
from paper_checks.findings import Setting


def test_a_wrong_lpc_fails_the_run(monkeypatch, tmp_path):
    right = lpctest.lpc
    monkeypatch.setattr(lpctest, "lpc", lambda *arguments: right(*arguments) - 1e-6)
    assert main(["--quick", "--out", str(tmp_path), "one_dimension"]) == 1
    assert "| -1e-06 | ±1e-08 | 1e-06 | FAIL |" in (tmp_path / "report.md").read_text(encoding="utf-8")


def test_a_row_that_survives_every_fault_fails_the_run(monkeypatch, tmp_path, capsys):
    arguments = ["--quick", "--faults", "--out", str(tmp_path), "one_dimension"]
    assert main(arguments) == 0
    monkeypatch.setitem(FAULTS, "one_dimension", FAULTS["one_dimension"][:1])
    assert main(arguments) == 1
    assert "FAIL     Rows that no planted fault breaks" in capsys.readouterr().out


def test_missing_data_is_skipped_with_its_remedy(tmp_path, capsys):
    assert main(["--quick", "--download", "--out", str(tmp_path), "table4", "lemma3"]) == 0
    output = capsys.readouterr().out
    assert "skipped  No data: Pass --data" in output and "2 pass, 1 skipped" in output


def archive(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as zipped:
        for name, content in members.items():
            zipped.writestr(name, content)
    return stream.getvalue()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A local stand-in for UCI, and an empty cache."""
    folder = tmp_path / "served"
    folder.mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setattr(
        datasets,
        "ADDRESSES",
        {name: f"http://127.0.0.1:{server.server_port}/{name}.zip" for name in datasets.ADDRESSES},
    )
    monkeypatch.setattr(datasets, "CHECKSUMS", dict(datasets.CHECKSUMS))
    yield folder
    server.shutdown()
    server.server_close()


DOWNLOADING = Setting(quick=False, data=None, download=True, rng=None)


def test_downloads_arcene_once(served):
    members = {f"ARCENE/arcene_{name}": b"1 2 \n3 4 \n" for name in ("train.data", "valid.data", "train.labels")}
    (served / "arcene.zip").write_bytes(archive(members | {"arcene_valid.labels": b"1\r\n-1\r\n"}))
    with pytest.raises(datasets.MissingData, match="checksum differs"):
        datasets.locate("arcene", DOWNLOADING)
    datasets.CHECKSUMS["arcene"] = datasets.checksum(members | {"arcene_valid.labels": b"1\n-1\n"})
    folder = datasets.locate("arcene", DOWNLOADING)
    (served / "arcene.zip").unlink()
    assert datasets.locate("arcene", DOWNLOADING) == folder
    assert datasets.load_arcene(folder)[3].tolist() == [1, -1]


def test_downloads_drivface_from_a_nested_archive(served):
    image = io.BytesIO()
    Image.new("RGB", (64, 48), "white").save(image, "JPEG")
    members = {
        "DrivFace/DrivImages.zip": archive({"../DrivImages/a_f .jpg": image.getvalue()}),
        "DrivFace/drivPoints.txt": b"fileName,label,xF,yF,wF,hF\na_f ,2,5,5,20,30\n",
    }
    (served / "drivface.zip").write_bytes(archive(members))
    contents = {"a.jpg": image.getvalue(), "points": members["DrivFace/drivPoints.txt"]}
    datasets.CHECKSUMS["drivface"] = datasets.checksum(contents)
    x, y = datasets.load_drivface(datasets.locate("drivface", DOWNLOADING))
    assert np.array_equal(x, np.full((1, 6400), 255)) and y.tolist() == [2]


@pytest.mark.parametrize("content", [None, b"not an archive"])
def test_a_failed_download_gives_the_remedy(served, content):
    if content:
        (served / "arcene.zip").write_bytes(content)
    with pytest.raises(datasets.MissingData, match="pass --data"):
        datasets.locate("arcene", DOWNLOADING)
