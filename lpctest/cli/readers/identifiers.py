"""Recognise sample IDs, by their column's name and by their spelling."""

import re
from collections.abc import Sequence

_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[a-z]+|[A-Z]|\d+")
_SUFFIX = "(id|no|nr|num|number|name|code)"
_SAMPLE_NAME = re.compile(
    rf"(sample|patient|subject|subj|participant|individual|animal|mouse|specimen|donor|respondent|person){_SUFFIX}?"
    rf"|(case|record|study|cell|user|usubj){_SUFFIX}(?<!cellnumber)|barcode"
)
_ID_NAME = re.compile(rf"{_SAMPLE_NAME.pattern}|(row|obs|observation){_SUFFIX}|index|idx")
_FEATURE_NAME = re.compile(
    r"(entrez)?(gene|transcript|feature|probe|probeset|protein|peptide|otu|asv|taxon|tax|peak|metabolite|compound)"
    rf"{_SUFFIX}?|entrez(id)?|idref"
)
_STEP = "(aligned|sorted[a-z]*|sort|out|dedup|markdup|trimmed)"
_FILE_ENDING = re.compile(rf"{_STEP}?([._-]{_STEP})*\.(bam|sam|cram|cel|mzml|fastq|fq)(\.gz)?$", re.I)
LONGEST_ID = 1000  # letters, with any path; searching a longer text for its parts could take minutes


def letters_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_id_name(name: str) -> bool:
    """True of "SampleID" and "tube_id", but not of "acid" or "body mass index"."""
    words = [word.casefold() for word in _WORD.findall(name)]
    return bool(words) and (words[-1] in ("id", "identifier", "uuid") or bool(_ID_NAME.fullmatch("".join(words))))


def names_samples(name: str) -> bool:
    """True of "SampleID" and "patient", but not of "id", which could be a feature's."""
    return bool(_SAMPLE_NAME.fullmatch(letters_of(name)))


def names_features(name: str) -> bool:
    return bool(_FEATURE_NAME.fullmatch(letters_of(name)))


def is_counter(values: Sequence[str]) -> bool:
    """Whether these are the numbers from 0 or from 1, in any order."""
    return any(set(values) == set(map(str, range(first, first + len(values)))) for first in (0, 1))


def loosely(identifier: str) -> str:
    """An ID without what programs do to one: an aligner's path, R's X and dots, a spreadsheet's zeros, and case."""
    if len(identifier) > LONGEST_ID:
        return identifier
    if _FILE_ENDING.search(identifier):
        identifier = _FILE_ENDING.sub("", re.split(r"[/\\]", identifier)[-1])
    plain = re.sub(r"[\W_]", ".", re.sub(r"^X(?=\d)", "", identifier).casefold())
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", plain)
