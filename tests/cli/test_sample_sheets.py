"""Studies in two files. Eight samples in two classes that `up` separates give p = 2/70, if they are paired rightly."""

import pytest

IDS = [f"s{number}" for number in range(1, 9)]
SHUFFLED = [0, 4, 1, 5, 2, 6, 3, 7]
UP, FLAT = range(1, 9), [5, 1, 8, 3, 4, 7, 2, 6]
PERFECT = pytest.approx(2 / 70)


def lines(*rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def by_rows(ids=IDS, name="id"):
    return lines([name, "up"], *zip(ids, UP, strict=True))


def sheet_of(ids=IDS, header=("id", "g"), order=SHUFFLED, mark=","):
    return lines(*[header] * bool(header), *([ids[row], "ab"[row // 4]] for row in order), mark=mark)


def matrix(ids=IDS, corner=("gene",), before=(), after=(), last=(), mark="\t"):
    rows = [[name, *before, *values, *after] for name, values in (("up", UP), ("flat", FLAT))]
    return lines([*corner, *ids, *last], *rows, mark=mark)


NUMBERS = [str(number) for number in range(101, 109)]
PAIRS = {
    "same name": (by_rows(), sheet_of()),
    "other names": (by_rows(name="tube"), sheet_of(header=("Sample Name", "g"))),
    "row names": (by_rows(name=""), sheet_of(header=("", "g"))),
    "numbers": (by_rows(NUMBERS, "PatientID"), sheet_of(NUMBERS, ("subject", "g"))),
    "numbers under a shared name": (by_rows(NUMBERS, "tube"), sheet_of(NUMBERS, ("tube", "g"))),
    "pandas's index, shuffled": (by_rows(range(8), ""), sheet_of(range(8), ("", "g"))),
    "IDs beside row numbers": tuple(
        lines(*([number or "", row] for number, row in enumerate(text.splitlines())))
        for text in (by_rows(), sheet_of())
    ),
    "IDs last": (lines(["up", "tube"], *zip(UP, IDS, strict=True)), sheet_of()),
    "lost zeros": (by_rows([f"00{number}" for number in UP]), sheet_of(UP)),
    "capitals": (by_rows(), sheet_of([name.upper() for name in IDS])),
    "QIIME 2": (
        by_rows(),
        sheet_of(header=("#SampleID", "g"), mark="\t").replace("\n", "\n#q2:types\tcategorical\n", 1),
    ),
    "a comment": (by_rows(), "# from the clinic, in May\n" + sheet_of() + "#end\n"),
    "spaces": (by_rows(), sheet_of(mark=" ")),
}


@pytest.mark.parametrize("label", ["g", None])
@pytest.mark.parametrize("case", PAIRS)
def test_rows_are_joined_by_id(joined, case, label):
    result = joined(*PAIRS[case], label=label)
    assert (result.json["pvalue"], result.json["columns"], result.json["classes"]) == (PERFECT, ["up"], ["a", "b"])
    assert "Joined 8 samples by ID" in result.notes and "that only" not in result.notes


def test_a_sheet_without_a_header(joined):
    assert joined(by_rows(), sheet_of(header=None), label=None).json["pvalue"] == PERFECT


BAMS = [f"aligned/{name}.sorted.bam" for name in IDS]
MATRICES = {
    "plain": (matrix(), IDS),
    "no name in the corner": (matrix(corner=[""], mark=","), IDS),
    "R's short header": (matrix(corner=[]), IDS),
    "R's names": (matrix([f"X{number}.a" for number in UP]), [f"{number}-a" for number in UP]),
    "numbers as IDs": (matrix(NUMBERS), NUMBERS),
    "IDs from 1": (matrix(UP), UP),
    "BIOM": (
        "# Constructed from biom file\n" + matrix(corner=["#OTU ID"], after=["k__Bacteria; p__X"], last=["taxonomy"]),
        IDS,
    ),
    "featureCounts": (
        '# Program:featureCounts v2.0.6; Command:"featureCounts" "-a" "genes.gtf"\n'
        + matrix(BAMS, ["Geneid", "Chr", "Start", "End", "Strand", "Length"], ["1;1", "5;60", "9;90", "+;+", 36]),
        IDS,
    ),
    "numeric annotation": (matrix(IDS, ["Geneid", "Chr", "Start", "End", "Strand", "Length"], [1, 5, 9, "-", 5]), IDS),
    "GCT 1.2": ("#1.2\n2\t8\n" + matrix(corner=["Name", "Description"], before=["na"]), IDS),
    "HTSeq": (matrix() + lines(["__no_feature", *UP], mark="\t"), IDS),
    "GEO": (
        f'!Series_title\t"A study"\n{lines(["!Sample_title", *"abcdefgh"], mark=chr(9))}!series_matrix_table_begin\n'
        f"{matrix(corner=['ID_REF'])}!series_matrix_table_end\n",
        IDS,
    ),
    "a total": (matrix() + lines(["Total", *map(sum, zip(UP, FLAT, strict=True))], mark="\t"), IDS),
}


@pytest.mark.parametrize("flags", [[], ["--transpose", "--id", "id"]])
@pytest.mark.parametrize("case", MATRICES)
def test_features_in_rows_are_turned(joined, case, flags):
    content, ids = MATRICES[case]
    result = joined(content, sheet_of(ids), *flags, command="screen")
    assert [(row["feature"], row["n_samples"]) for row in result.json] == [("up", 8), ("flat", 8)]
    assert result.json[0]["pvalue"] == PERFECT
    assert "Turned" in result.notes and "that only" not in result.notes
    assert "Used 8 rows, with the classes 'a' (4), 'b' (4) of 'g'; and 2 columns: 'up', 'flat'." in result.notes


@pytest.mark.parametrize("data", [by_rows(), matrix()])
def test_ids_on_one_side_are_named(joined, data):
    result = joined(data, sheet_of(order=SHUFFLED[:-1]) + "s9,b\n")
    assert result.json["class_sizes"] == [4, 3]
    assert "data has: 's8'" in result.notes and "sheet has: 's9'" in result.notes


@pytest.mark.parametrize(
    ("data", "sheet", "message"),
    [
        (by_rows(), sheet_of() + "s2,b\n", "IDs repeat in column 'id' of"),
        (by_rows([*IDS[:7], "s1"]), sheet_of([*IDS[:7], "s1"], order=range(8)), "'s1'. Give each"),
        (matrix([*IDS[:7], "s1"]), sheet_of(), "IDs repeat in the header"),
        (by_rows(), sheet_of([f"p{number}" for number in UP]), "match none"),
        (matrix(), sheet_of([f"p{number}" for number in UP]), "match none"),
        (by_rows(), lines(["left", "right", "g"], *zip(IDS, IDS[::-1], "aaaabbbb", strict=True))
         .replace("left,right", "left_id,right_id"), "Say which with --id"),
        (lines([400, 410], *zip(UP, FLAT, strict=True)), lines("g", *"aaaabbbb"), "--header"),
    ],
)  # fmt: skip
def test_doubtful_pairings_are_refused(joined, data, sheet, message):
    result = joined(data, sheet, label="g" if "," in sheet else None)
    assert result.status == 1 and message in result.notes


def test_the_flags_that_settle_them(joined):
    two = lines(["left_id", "right_id", "g"], *zip(IDS, [IDS[row] for row in SHUFFLED], "aaaabbbb", strict=True))
    assert joined(by_rows(), two, "--id", "left_id").json["pvalue"] == PERFECT
    assert joined(by_rows(), two, "--id", "right_id").json["pvalue"] == pytest.approx(30 / 70)
    result = joined(by_rows(NUMBERS, "n"), sheet_of(NUMBERS, ("m", "g")), "--id", "n", "--id", "m").json
    assert (result["pvalue"], result["columns"]) == (PERFECT, ["up"])
    assert "Did you mean 'left_id'" in joined(by_rows(), two, "--id", "left").notes
    assert joined(by_rows(), sheet_of(NUMBERS, order=range(8)), "--by-position").json["pvalue"] == PERFECT
    waves = lines([400], *zip(UP, strict=True)), lines("g", *"aaaabbbb")
    assert joined(*waves, "--header", label=None).json["pvalue"] == PERFECT


def test_position_serves_only_without_ids(joined):
    result = joined(by_rows(), lines("g", *"aaaabbbb"))
    assert result.json["pvalue"] == PERFECT and "by position" in result.notes
    subjects = "wxyzwxyz"
    assert (
        joined(by_rows(subjects, "subject"), sheet_of(subjects, ("subject", "g"), range(8))).json["pvalue"] == PERFECT
    )
    assert (
        "disagree in 'age'" in joined(by_rows([1, 1, 2, 2] * 2, "age"), sheet_of([1, 1, 2, 2] * 2, ("age", "g"))).notes
    )
    assert joined(matrix(), lines("g", *"aaaabbbb"), "--transpose", command="screen").json[0]["pvalue"] == PERFECT


@pytest.mark.parametrize("data", [by_rows(), matrix()])
def test_the_design_may_be_in_the_sheet(joined, data):
    sheet = lines(["id", "g", "pair", "cage"], *([IDS[row], "ab"[row // 4], row % 4, row // 2] for row in SHUFFLED))
    assert joined(data, sheet, "--strata", "pair", "--columns", "up").json["pvalue"] == pytest.approx(2 / 16)
    assert joined(data, sheet, "--clusters", "cage", "--columns", "up").json["pvalue"] == pytest.approx(2 / 6)


def test_a_copy_of_the_label_is_no_feature(joined):
    data = lines(["id", "up", "g"], *zip(IDS, UP, "00001111", strict=True))
    assert joined(data, sheet_of().replace(",a", ",0").replace(",b", ",1")).json["columns"] == ["up"]


@pytest.mark.parametrize("labels", ["aaaabbbb", "00001111"])
@pytest.mark.parametrize("header", [True, False])
def test_a_row_of_labels(run, labels, header):
    content = lines(*[["Sample", *IDS]] * header, ["Label", *labels], ["up", *UP], ["flat", *FLAT])
    result = run(content, "--transpose", label="Label", command="screen").json
    assert [row["feature"] for row in result] == ["up", "flat"] and result[0]["pvalue"] == PERFECT
    if labels[0] == "a":
        assert "--transpose" in run(content, label="Label").notes


def test_gct_with_its_own_labels(run):
    rows = [["id", "symbol", *IDS], ["g", "na", *"aaaabbbb"], ["age", "na", *FLAT], ["up", "UP1", *UP]]
    result = run("#1.3\n1\t8\t1\t2\n" + lines(*rows, mark="\t")).json
    assert (result["pvalue"], result["columns"]) == (PERFECT, ["up"])
    assert "promises 9 features" in run("#1.3\n9\t8\t1\t2\n" + lines(*rows, mark="\t")).notes


def test_a_bad_cell_is_found_where_the_file_has_it(joined):
    assert "Row 'flat', column 4: '<1'" in joined(matrix().replace("\t8\t3", "\t<1\t3"), sheet_of()).notes
