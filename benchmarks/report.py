"""Turn pytest-benchmark's results into the tables and figures of docs/performance.md."""

import os
import platform
import re
from importlib.metadata import version
from typing import Any

import psutil

from benchmarks import test_intervals
from benchmarks.pages import fill, markdown_table
from benchmarks.test_cluster import JOBS
from benchmarks.test_designs import SHAPES
from benchmarks.test_other_tests import MANY_ROWS, MODELS
from benchmarks.test_peers import CASES as RACES
from benchmarks.test_peers import HEAVY, RARE, REAL, TESTS
from benchmarks.test_screening import CASES
from benchmarks.test_startup import FIRST_CALLS

_PAGE = "performance.md"


class Results:
    def __init__(self, saved: dict[str, Any]) -> None:
        self.machine = saved["machine_info"]["cpu"]
        self.cases = {case["name"].removeprefix("test_"): case for case in saved["benchmarks"]}

    def __getitem__(self, name: str) -> float:
        return self.cases[name]["stats"]["min"]

    def extra(self, name: str, key: str = "bytes") -> Any:
        return self.cases[name]["extra_info"][key]


def _time(seconds: float) -> str:
    return (
        f"{seconds * 1e3:.3g} ms"
        if seconds < 0.9995
        else f"{seconds:.3g} s"
        if seconds < 600
        else f"{seconds / 60:.0f} min"
    )


def _size(count: float) -> str:
    return f"{count / 1e6:.3g} MB" if count < 9.995e8 else f"{count / 1e9:.3g} GB"


def _ratio(what: str, ours: float, other: float, unit: Any = _time) -> list[str]:
    ratio = ours / other
    faster = unit is _time and ratio < 1
    return [what, unit(ours), unit(other), f"{1 / ratio:.3g}× faster" if faster else f"{ratio:.3g}× as much"]


def _fill_ratios(name: str, rows: list[list[str]]) -> None:
    fill(_PAGE, name, markdown_table(["Job", "lpctest", "Compared with", "Ratio"], rows))


def _selection(r: Results) -> None:
    ours, title = r["select[1000]"], "`select` of 50 among 1,000 × 20,000, against mRMR (ten times its time for 5)"
    rows = [_ratio(title, ours, 10 * r["mrmr"]), _ratio("With 10,000 rows, against 1,000", r["select[10000]"], ours)]
    _fill_ratios("selection", rows)


def _metrics(r: Results) -> None:
    title = '`metric="mixed"`, 100,000 × 30 with `approximate=True`, against its coordinates as numbers'
    rows = [_ratio(title, r["mixed[table]"], r["mixed[coordinates]"])]
    if "hmp2[scikit-bio]" in r.cases:
        rows += [
            _ratio(
                f'`metric="{name}"`, HMP2, against Bray-Curtis by scikit-bio', r[f"hmp2[{name}]"], r["hmp2[scikit-bio]"]
            )
            for name in ("braycurtis", "hellinger")
        ]
    _fill_ratios("metrics", rows)


def _memory(r: Results) -> None:
    cases = {
        "A screen of a float32 array": (r.extra("float32_memory"), 2e8),
        "`select` among 1,000 × 20,000": (r.extra("select[1000]"), 8e7),
    }
    rows = [[name, _size(given), _size(peak)] for name, (peak, given) in cases.items()]
    fill(_PAGE, "memory", markdown_table(["Job", "Input", "Peak beyond it"], rows))


def _startup(r: Results) -> None:
    cases = {
        "import": "`import lpctest`, against `import scipy.stats`",
        "warm": "A new process tests 100 × 4, against the same",
    }
    cases |= {str(number): f"The very first {call}" for number, call in enumerate(FIRST_CALLS)}
    _fill_ratios("startup", [_ratio(title, r[f"start[{case}]"], r["start[scipy]"]) for case, title in cases.items()])


def _counts(r: Results) -> None:
    functions, whole = ("screen", "screen_classes"), r["many_cells[screen]"]
    rows = [
        _ratio(f"`{name}`, blood cells, against scanpy", r[f"blood_cells[{name}]"], r["blood_cells[scanpy]"])
        for name in functions
    ]
    for name in functions:
        case = f"many_cells[{name}]"
        rows.append(_ratio(f"`{name}`, 20,000 cells, against illico", r[case], r["many_cells[illico]"]))
        rows.append(_ratio("Its extra memory, against the input", r.extra(case), r.extra(case, "input"), _size))
    rows += [
        _ratio("`screen`, 20,000 cells, against a tenth of the cells", whole, r["fewer_cells[2000-10000-0.2]"]),
        _ratio("The same, against a tenth of the genes", whole, r["fewer_cells[20000-1000-0.2]"]),
        _ratio(
            "1,000 genes that are all strong, against none",
            r["fewer_cells[20000-1000-1]"],
            r["fewer_cells[20000-1000-0]"],
        ),
        _ratio("`screen`, 40 samples, against SciPy's `kruskal`", r["few_samples[screen]"], r["few_samples[kruskal]"]),
    ]
    _fill_ratios("counts", rows)


def _cell_types(r: Results) -> None:
    case = "cell_types[by]"
    rows = [
        _ratio("`by` over ten types, against their ten screens", r[case], r["cell_types[apart]"]),
        _ratio("Its extra memory, against the matrix made dense", r.extra(case), r.extra(case, "dense"), _size),
    ]
    _fill_ratios("cell_types", rows)


def _designs(r: Results) -> None:
    cases = {"Test of {} × {}, {} classes".format(*shape.split("x")): f"adjusted[{shape}" for shape in SHAPES}
    cases |= {f"Screen of 2000 × 5000, {data}": f"adjusted_screen[{data}" for data in ("Gaussian", "counts")}
    rows = [
        [
            title,
            _time(r[f"{case}-none]"]),
            *(f"{r[f'{case}-{name}]'] / r[f'{case}-none]']:.2g}×" for name in ("blocks", "covariates")),
        ]
        for title, case in cases.items()
    ]
    fill(_PAGE, "designs", markdown_table(["Job", "No design", "Ten blocks", "Three covariates"], rows))
    times = {
        data: [r[f"clustered_screen[{data}-{name}]"] for name in ("none", "clusters")]
        for data in ("Gaussian", "counts")
    }
    rows = [[data, _time(plain), f"{clustered / plain:.2g}×"] for data, (plain, clustered) in times.items()]
    fill(_PAGE, "donors", markdown_table(["3,000 cells × 2,000 genes", "No design", "20 donors as clusters"], rows))


def _other_tests(r: Results) -> None:
    rows = [_ratio("`omnibus_test`, 999 permutations, against MMD-FUSE", r["omnibus[omnibus]"], r["omnibus[mmd_fuse]"])]
    for shape in MODELS:
        title = "A term of `a * b` in {} × {}, against a test with covariates".format(*shape.split("x"))
        rows.append(_ratio(title, r[f"terms[{shape}-anova]"] / 3, r[f"terms[{shape}-covariates]"]))
    _fill_ratios("other_tests", rows)


def _intervals(r: Results) -> None:
    rows = [
        [f"One interval, {shape.replace('x', ' × ')}"]
        + [
            r[f"one_interval[{shape}-{design}-confidence_interval]"]
            / r[f"one_interval[{shape}-{design}-independence_test]"]
            for design in test_intervals.DESIGNS
        ]
        + [None]
        for shape in test_intervals.SHAPES
    ]
    rows += [
        [f"A screen, {title}"]
        + [
            r[f"many_intervals[{table}-{design}-0.95]"] / r[f"many_intervals[{table}-{design}-None]"]
            for design in (*test_intervals.DESIGNS, "classes")
        ]
        for table, title in test_intervals.TABLES.items()
    ]
    header = ["", "No design", "Pairs", "4 batches", "A covariate", "40 subjects", "Each of 10 classes"]
    shown = [[title, *(f"{ratio:.1f}×" if ratio else "" for ratio in ratios)] for title, *ratios in rows]
    fill("performance.md", "intervals", markdown_table(header, shown))


def _kernel(r: Results) -> None:
    cases = {
        "`lpc`": "lpc[1000-2]",
        "`lpc`, Numba held to AVX2": "avx2",
        "`lpc`, one row scaled by 1e17": "awkward[outlier]",
        "`lpc`, each row repeated 20 times": "awkward[repeated]",
        "`lpc`, two columns (double precision)": "awkward[plane]",
        "`lpc`, all rows on one line (every angle from coordinates)": "awkward[collinear]",
    }
    rows = [
        [what, _time(r[name]), f"{r[name] / 0.125:.2f} ns", f"{r['numpy_baseline'] / r[name]:.0f}×"]
        for what, name in cases.items()
        if name in r.cases
    ]
    table = markdown_table(["n = 1,000", "Time", "Per angle", "Faster than NumPy"], rows)
    threads = r["lpc[2000-1]"] / r["lpc[2000-2]"]
    fill(_PAGE, "kernel", f"{table}\n\nAt n = 2,000, two threads are {threads:.2g} times as fast as one.")


def _race(r: Results) -> None:
    titles = {"embeddings": "1,120 × 384 sentence embeddings, seven classes", "shuffled": "The same, labels shuffled"}
    titles[RARE] = "1,000 × 10, a class of five rows"
    rows = []
    for case in (case for case in (*RACES, *HEAVY, RARE, *REAL) if f"race[{case}-hyppo]" in r.cases):
        times = {name: r[f"race[{case}-{name}]"] for name in TESTS if f"race[{case}-{name}]" in r.cases}
        best = min(times["permanova"], times["hyppo"])
        ours = [
            f"{_time(times[name])} ({times[name] / best:.2g}×)" if name in times else ""
            for name in ("exact", "approximate")
        ]
        shape = " × ".join(f"{int(size):,}" for size in re.findall(r"\d+", case))
        title = titles.get(case) or shape + ", Cauchy, five classes" * (case in HEAVY)
        others = (_time(times[name]) if name in times else "" for name in ("permanova", "hyppo", "binaries"))
        rows.append([title, *ours, *others])
    heads = ["Rows × columns", "Default", "`approximate=True`", "scikit-bio", "hyppo", "scikit-bio-binaries"]
    ours, ratio = _time(r["permutations"]), r["permutations"] / r["race[1000x10-permanova]"]
    note = f"With 999 permutations, the exact test of 1,000 × 10 takes {ours}, or {ratio:.2g}× scikit-bio's time."
    fill(_PAGE, "race", f"{markdown_table(heads, rows)}\n\n{note}")


def _screening(r: Results) -> None:
    titles, rows = {"sparse": "counts, 10,000 × 20,000, 5% stored (CSR)", "ARCENE": "ARCENE, 100 × 10,000"}, []
    for case in (case for case in CASES if f"screen[{case}-ours]" in r.cases):
        row, ours = (
            [titles.get(case, " × ".join(f"{int(size):,}" for size in re.findall(r"\d+", case)))],
            r[f"screen[{case}-ours]"],
        )
        for name in ("ours", "f_classif", "kruskal", "mutual_info"):
            key = f"screen[{case}-{name}]"
            share = r.extra(key, "share")
            ratio = "" if name == "ours" else f" ({r[key] / share / ours:,.{2 if r[key] / share < 10 * ours else 0}f}×)"
            row.append(f"{_time(r[key] / share)}{ratio}, {_size(r.extra(key))}" + " †" * (share < 1))
        rows.append(row)
    fill(
        _PAGE,
        "screening",
        markdown_table(["Data", "`lpc_classif`", "`f_classif`", "`kruskal`", "`mutual_info_classif`"], rows),
    )
    tall = r["screen[2000x5000-ours]"]
    longer, wider = r["scaling[20000x5000]"] / tall, r["scaling[2000x50000]"] / tall
    growth = (
        f"Ten times the rows of 2,000 × 5,000 take {longer:.2g} times as long, and ten times the columns {wider:.2g}."
    )
    fill(_PAGE, "screening_growth", growth)


def _large(r: Results) -> None:
    rows = [
        [f"{n:,} × {p}" + ", 128 projections" * (p > 1), _time(r[f"rows[{n}-{p}]"]), _size(r.extra(f"rows[{n}-{p}]"))]
        for p in (1, 8)
        for n in (100_000, 1_000_000)
    ]
    many = "many_embeddings[approximate]"
    products = f"{r[many] / r['many_embeddings[products]']:.2g}× half of x·xᵀ by BLAS"
    rows.append(["30,000 × 768 float32, `approximate=True`", f"{_time(r[many])} ({products})", _size(r.extra(many))])
    for name in ("omnibus_test", "spread_test"):
        rows.append([f"The same, by `{name}`", _time(r[f"many_rows[{name}]"]), _size(r.extra(f"many_rows[{name}]"))])
    for n in MANY_ROWS:
        name = f"many_rows_under_a_design[{n}]"
        rows.append(
            [f"{n:,} × 50, `lpc_anova` of `a * b` with `approximate=True`", _time(r[name]), _size(r.extra(name))]
        )
    exact, memory = r["memory"], r.extra("memory")
    rows.append(["10,000 × 10, exact", _time(exact), _size(memory)])
    rows.append(["20,000 × 10, exact", f"{_time(8 * exact)} ‡", f"{_size(4 * memory)} ‡"])
    errors = ", ".join(f"{r.extra(f'directions[{p}]', 'ratio'):.2g} at p = {p}" for p in (2, 8, 200))
    note = f"The error of 64 of our directions, over that of 64 independent ones, is {errors}."
    fill(
        _PAGE,
        "large",
        markdown_table(["A default test of", "Time", "Peak memory"], rows)
        + "\n\n‡ Scaled from a measured size.\n\n"
        + note,
    )


def _cluster(r: Results) -> None:
    rows = []
    for job in JOBS:
        remote, local = f"dask[{job}-cluster]", r[f"dask[{job}-local]"]
        facts = [f"{r.extra(remote, 'tasks'):.0f}", _size(r.extra(remote, "input")), _size(r.extra(remote, "moved"))]
        rows.append(
            [
                f"{job}, {r.extra(remote, 'shape')}",
                _time(local),
                f"{_time(r[remote])} ({r[remote] / local:.2f}×)",
                *facts,
            ]
        )
    fill(_PAGE, "cluster", markdown_table(["Job", "Two threads", "Two workers", "Tasks", "Input", "Bytes moved"], rows))


def write_page(saved: dict[str, Any]) -> None:
    r = Results(saved)
    packages = ", ".join(
        f"{name} {version(name)}"
        for name in (
            "numba",
            "numpy",
            "scipy",
            "scikit-learn",
            "scikit-bio",
            "hyppo",
            "scanpy",
            "illico",
            "mrmr-selection",
            "kerneltests",
        )
    )
    widths = {"avx512f": "512-bit vectors (AVX-512)", "avx2": "256-bit vectors (AVX2)"}
    vectors = next((text for flag, text in widths.items() if flag in r.machine.get("flags", [])), "128-bit vectors")
    hardware = (
        f"{r.machine.get('brand_raw', platform.machine())} with {vectors}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB"
    )
    fill(_PAGE, "hardware", f"{hardware}; {platform.system()}, Python {platform.python_version()}, {packages}.")
    for section in (
        _race,
        _other_tests,
        _metrics,
        _intervals,
        _kernel,
        _screening,
        _counts,
        _cell_types,
        _selection,
        _designs,
        _large,
        _memory,
        _startup,
        _cluster,
    ):
        section(r)
