"""python .ci/fuzz.py PARSER [libFuzzer's flags, such as -max_total_time=300] : look for text that breaks a parser.

Any input must give a table, or an error of our own. It needs `pip install atheris`. An input that fails is saved in
build/fuzz, and naming that file after PARSER runs it again.
"""

import contextlib
import io
import itertools
import random
import re
import sys
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["lpctest.cli"]):
    from lpctest.cli import readers
    from lpctest.cli.loading import load_dataset
    from lpctest.cli.parser import parse_arguments

ROWS = "s1,a,1.5,7\ns2,a,2,NA\ns3,b,3,9\ns4,b,4e1,1\n"
TABS, SPACES = ROWS.replace(",", "\t"), ROWS.replace(",", "   ")
SHEET = b"id,g\ns4,b\ns2,a\ns3,b\ns1,a\n"
CELLS = [
    "NA",
    "-",
    "None",
    "inf",
    "-inf",
    "1e999",
    "9" * 39,
    "9" * 400,
    "²",
    "٣",
    "#",
    '"',
    "0",
    "g",
    "id",
    "Total",
    "true",
]
LABEL, JOINED = ["--label", "g"], ["--labels", "sheet", "--label", "g"]
# For each parser: the flags to try each input with, and the inputs to start from.
PARSERS = {
    "layout": (
        [LABEL, ["--label", "2"], JOINED, [*LABEL, "--transpose"], [*JOINED, "--distances"], ["--classes-in-columns"]],
        [
            f"A title\n\n,g,u,v\n{ROWS}Total,,46.5,17\n",
            f"# id g u v\n{SPACES}",
            f"#SampleID\tg\tu\tv\n#q2:types\tcategorical\n#q2:missing\tINSDC:missing\n{TABS}#s5\ta\n",
            "#1.3\n1\t4\t1\t1\nid\tname\ts1\ts2\ts3\ts4\ng\tna\ta\ta\tb\tb\nu\tU\t1\t-666\t3\t4\n",
            "#OTU ID,s1 x,s2 x,s3 x,s4 x\n0,1,2,3,4\n1,4,3,2,1\n",
            ",s1,s2,s3\ns1,0,1,2\ns2,1,0,1\ns3,2,1,0\n",
        ],
    ),
    "aligned": (
        [[*LABEL, "--delimiter", "space"], ["--label", "2"]],
        [f'id   g   "u u" v\n{SPACES.replace("NA", "  ")}'],
    ),
    "numerals": (
        [LABEL, [*LABEL, "--decimal", ","], ["--label", "u", "--covariates", "v"], [*LABEL, "--where", "u=1"]],
        ["g;u;v;w\na;1.234,5;−3e−2;1 000\na;inf;9007199254740993;<0,01\nb;TRUE;.5;1\nb;1;2;1'000\n"],
    ),
    "arff": (
        [LABEL, JOINED],
        [
            "% c\n@relation r\n@attribute id string\n@attribute 'g' {a,b}\n@attribute u numeric\n@attribute v real\n"
            f"@data\n{ROWS.replace('NA', '?')}{{0 's5', 2 4}}\n"
        ],
    ),
    "phylip": (
        [[*JOINED, "--distances"], JOINED],
        ["4\ns1\ns2\t1\ns3\t2\t1\ns4\t3\t2\n 1\n", "  3\ns1         0 1 2\ns2 1 0 1\ns3 2 1 0\n"],
    ),
}


def is_ours(error: ValueError) -> bool:
    """Whether a `raise` in the package made it, and not a library, or an unpacking that failed."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    return "lpctest" in Path(last.filename).parts and (last.line or "").startswith("raise")


def mutated(content: bytes, most: int, seed: int) -> bytes:
    """Changes to single bytes seldom keep a table, so half the changes are to whole cells or lines."""
    chance = random.Random(seed)
    if chance.random() < 0.5:
        return atheris.Mutate(content, most)
    parts = re.split(chance.choice([rb"([,;\t\n ])", rb"(?<=\n)"]), content[1:])
    parts[chance.randrange(len(parts))] = chance.choice([b"", chance.choice(parts), chance.choice(CELLS).encode()])
    return (content[:1] + b"".join(parts))[:most]


def main() -> None:
    name, *flags = sys.argv[1:]
    variants, seeds = PARSERS[name]
    commands = [parse_arguments(["test", "data", *variant]) for variant in variants]
    files = {"sheet": SHEET}
    readers.read_bytes = files.__getitem__
    warnings.simplefilter("error", RuntimeWarning)

    def attempt(content: bytes) -> None:
        """The first byte chooses the flags."""
        files["data"] = content[1:]
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                load_dataset(commands[sum(content[:1]) % len(commands)])
        except ValueError as error:
            if not is_ours(error):
                raise

    corpus = Path("build", "fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, (first, seed) in enumerate(itertools.product(range(len(commands)), seeds)):
        (corpus / f"seed {number}").write_bytes(bytes([first]) + seed.encode())
    inputs = [] if any(not flag.startswith("-") for flag in flags) else [str(corpus)]
    settings = ["-timeout=10", "-max_len=600", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], *settings, *flags, *inputs], attempt, custom_mutator=mutated)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
