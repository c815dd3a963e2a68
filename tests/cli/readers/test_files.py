import gzip
import io

import pandas as pd
import pytest

import lpctest
from tests.internals import content as files
from tests.internals import decode
from tests.support import main

CLEAN = "v,größe,g\n1.5,9,é\n2.25,7.5,é\n3,8,é\n4.5,2,b\n5,3.5,b\n1234.5,1,b\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))
EXPECTED = lpctest.lpc(FRAME.iloc[:, :2], FRAME.g)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(**options):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine="openpyxl") as writer:
        FRAME.to_excel(writer, sheet_name="Data", **options)
        FRAME.iloc[1:].to_excel(writer, sheet_name="Fewer")
    return stream.getvalue()


SAVED = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  ").replace("\n", " \n "),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "decimal commas and thousands": GERMAN.replace("1234", "1.234"),
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared delimiter": "sep=;\n" + GERMAN,
    "title": "Trial results, spring\n\n" + CLEAN,
    "padded title": "g,,\n,,\n" + CLEAN,
    "blank rows and columns": "".join(f",{line.replace(',', ',,', 1)},\n,,,,\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "trailing delimiters": CLEAN.replace("é\n", "é,\n").replace("b\n", "b,\n"),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "pandas's row numbers": FRAME.to_csv(),
    "R's row names": FRAME.to_csv(sep=" ", index_label=False),
    "a blank unused cell": FRAME.assign(note=["x", "", "y", "", "", "z"]).to_csv(index=False),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "Excel": workbook(index=False),
    "Excel with margins": workbook(startrow=2, startcol=1),
    "Parquet": FRAME.to_parquet(),
    "Parquet with an index": FRAME.set_index("g").to_parquet(),
}


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(run, variant):
    result = run(SAVED[variant]).json
    assert (result["statistic"], result["n_samples"]) == (pytest.approx(EXPECTED), 6)
    assert (result["columns"], result["classes"]) == (["v", "größe"], ["b", "é"])


def test_standard_input(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED["gzip"])))
    assert main(["test", "-", "--label", "g"]) == 0
    assert f"{EXPECTED:.4g}" in capsys.readouterr().out


def test_sheets(run):
    assert "--sheet" in run(SAVED["Excel"]).notes
    assert (
        run(SAVED["Excel"], "--sheet", "Fewer").json["n_samples"]
        == run(SAVED["Excel"], "--sheet", 2).json["n_samples"]
        == 5
    )
    assert "Did you mean 'Fewer'" in run(SAVED["Excel"], "--sheet", "fewr").notes


@pytest.mark.parametrize("header", ["", "class\n"])
def test_no_header_and_labels_in_a_second_file(run, tmp_path, header):
    (tmp_path / "labels").write_text(header + "1\n1\n1\n-1\n-1\n-1\n")
    result = run(
        FRAME.iloc[:, :2].to_csv(sep=" ", header=False, index=False), "--labels", tmp_path / "labels", label=None
    )
    assert (result.json["statistic"], result.json["classes"]) == (pytest.approx(EXPECTED), ["-1", "1"])


def test_a_label_by_number_and_too_few_labels(run, tmp_path):
    assert run(FRAME.to_csv(header=False, index=False), label="3").json["statistic"] == pytest.approx(EXPECTED)
    (tmp_path / "labels").write_text("a\na\nb\n")
    assert "has 3 labels" in run(CLEAN, "--labels", tmp_path / "labels", label=None).notes


def labelled(*labels, first="1"):
    return "v,g\n" + "".join(f"{value},{label}\n" for value, label in zip([first, *range(2, 99)], labels, strict=False))


@pytest.mark.parametrize("pair", [["Mild", "None"], ["EU", "NA"], ["01", "1"]])
def test_labels_stay_as_written(run, pair):
    result = run(labelled(*pair * 3))
    assert result.json["classes"] == pair
    assert ("--na-label missing" in result.notes) == ("NA" in pair)


def test_na_is_missing_where_the_numbers_use_it_so(run):
    content = labelled("a", "a", "b", "b", "NA", "NA", "a", first="NA")
    assert run(content).json["n_samples"] == 4 and "--na-label class" in run(content).notes
    assert run(content, "--na-label", "class").json["classes"] == ["NA", "a", "b"]
    assert "3 of 7 rows" in run(content).notes
    assert run(content, "--nan-policy", "raise").status == 1


def test_lookalike_labels_are_pointed_out(run):
    result = run(labelled("a", "a ", "B", "b", "b"))
    assert result.json["classes"] == ["B", "a", "b"]
    assert "'B' and 'b'" in result.notes and "'a' and 'a '" in result.notes


@pytest.mark.parametrize("cell", ["12.5 kg", "<0.01", "1_000", "#DIV/0!"])
def test_one_bad_cell(run, cell):
    content = CLEAN.replace("2.25", cell)
    assert f"Column 'v', row 3: {cell!r}" in run(content).notes
    assert run(content, "--na-values", cell).json["n_samples"] == 5
    assert run(content, "--exclude", "v").json["columns"] == ["größe"]


def test_an_ambiguous_comma_names_its_flag(run):
    content = labelled(*"aaabbb", first='"1,500"')
    assert "--decimal" in run(content).notes and run(content).status == 1
    assert run(content, "--decimal", ",").json["pvalue"] == 0.1 != run(content, "--decimal", ".").json["pvalue"]


def test_long_integers_stay_distinct(run):
    content = "t,g\n" + "".join(f"{2**60 + i},{label}\n" for i, label in enumerate("aaabbb"))
    assert run(content).json["pvalue"] == run(content, "--scale").json["pvalue"] == 0.1
    assert run(pd.read_csv(io.StringIO(content)).to_parquet()).json["pvalue"] == 0.1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("v,g\n", "holds no table"),
        (CLEAN + "1,2,b,extra\n", "Row 8 .* more cells"),
        (CLEAN + '1,2,"b\n', "quotation mark"),
        (SAVED["gzip"][:-9], "damaged gzip"),
        (SAVED["Excel"][:500], "damaged zip file or workbook"),
        (b"PAR1 not really PAR1", "as Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is a PNG image"),
        (CLEAN * 3 + "\0", "Line 22 .* zero byte"),
        (b"v,g\n1,\x81\n", "--encoding"),
        ("w,g\nx,a\ny,b\n", "No numeric column"),
        (labelled(*[f"{i}.5" for i in range(30)]), "looks continuous"),
        (labelled(*"aaa"), "only one class"),
        ("v,g,g\n1,a,a\n2,b,b\n", "both named"),
    ],
    ids=range(14),
)
def test_broken_files_get_one_message(run, content, message):
    import re

    result = run(content)
    assert result.status == 1 and re.search(message, result.notes)


@pytest.mark.parametrize(
    "content", [CLEAN * 200, gzip.compress(CLEAN.encode() * 200), SAVED["Excel"]], ids=["plain", "gzip", "Excel"]
)
def test_the_size_limit(run, monkeypatch, content):
    monkeypatch.setattr(files, "MOST_BYTES", 10_000)
    assert "more than the limit" in run(content).notes


@pytest.mark.parametrize("variant", ["clean", "Excel", "Parquet"])
def test_the_cell_limit(run, monkeypatch, variant):
    monkeypatch.setattr(files, "MOST_CELLS", 10)
    assert "more than the limit" in run(SAVED[variant]).notes


def test_doubtful_readings_are_pointed_out(run):
    assert "Read '1.500' as 1.5" in run(labelled(*"aabb", first="1.500").replace(",", ";")).notes
    assert "cells like '9 kg'" in run(FRAME.assign(mass="9 kg").to_csv(index=False)).notes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("word", ["µg", "±", "‰", "ÄÖÜß", "“x”"])
def test_a_table_of_symbols_is_not_judged_as_prose(word, encoding):
    text = f"{word};{word}\n" + f"{word};-1.25\n" * 6
    assert decode("data.csv", text.encode(encoding), None) == text
