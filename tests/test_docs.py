"""The manual's examples, run in a folder of small stand-ins for the files that they name."""

import dataclasses
import doctest
import importlib
import inspect
import re
import shlex
from functools import reduce

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lpctest
from tests.support import ROOT, main, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(language):
    found = {
        page.name: re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
        for page in PAGES
    }
    return [pytest.param("\n".join(blocks), id=name) for name, blocks in found.items() if blocks]


@pytest.fixture
def folder(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "arcene").mkdir()
    for part in ("train", "valid"):
        np.savetxt(f"arcene/arcene_{part}.data", rng.poisson(1, (40, 50)), "%d")
        np.savetxt(f"arcene/arcene_{part}.labels", [1, -1] * 20, "%d")
    columns = {"species": list("abc") * 10, "sex": list("fm") * 15, "year": 2007, "island": list("uuvvw") * 6}
    sizes = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
    pd.DataFrame(rng.normal(size=(30, 4)), columns=sizes).assign(**columns).to_csv("penguins.csv", index=False)
    samples = pd.DataFrame({"condition": list("ct") * 6, "batch": list("AAB") * 4}, [f"s{k}" for k in range(12)])
    samples.rename_axis("sample")[::-1].to_csv("samples.csv")
    pd.DataFrame(rng.poisson(9, (5, 12)), list("ABCDE"), samples.index).to_csv("counts.tsv", sep="\t")
    pd.DataFrame(1 - np.eye(12), samples.index, samples.index).to_csv("bray_curtis.tsv", sep="\t")
    donors = pd.DataFrame({"donor": list("abcdef") * 5, "condition": list("ci") * 15}, list(map(str, range(30))))
    anndata.AnnData(rng.poisson(1, (30, 4)).astype(np.float32), donors).write_h5ad("ipf_idesc.h5ad")
    paired = donors.assign(condition=list("cccccciiiiii") * 2 + list("cccccc")).astype("category")
    anndata.AnnData(rng.poisson(1, (30, 4)).astype(np.float32), paired).write_h5ad("zhao_glioblastoma.h5ad")
    typed = paired.assign(cell_type=list("B" * 18 + "T" * 12))
    anndata.AnnData(1 + rng.poisson(1, (30, 4)).astype(np.float32), typed).write_h5ad("kang_muscat.h5ad")
    screened = pd.DataFrame({"target": ["non-targeting", "A", "B"] * 20, "replicate": list("12") * 30})
    counts = sparse.csr_matrix(1 + rng.poisson(1, (60, 4)))
    anndata.AnnData(counts, screened.rename(str)).write_h5ad("papalexi_perturb.h5ad")
    rows = [f"r{k}" for k in range(24)]
    for name in ("dune", "pyrifos"):
        pd.DataFrame(rng.poisson(3, (24, 5)), rows, list("ABCDE")).to_csv(f"{name}.csv", index_label="id")
    pd.DataFrame({"Management": list("abc") * 8}, rows).to_csv("dune_env.csv", index_label="id")
    ditch, week = divmod(np.arange(24), 3)
    pd.DataFrame({"week": week, "dose": 6 * (ditch % 2), "ditch": ditch}, rows).to_csv(
        "pyrifos_env.csv", index_label="id"
    )
    person, ids = np.arange(96) // 2, pd.Index([f"v{k}" for k in range(96)], name="ID")
    visits = {"diagnosis": np.array(["CD", "UC", "nonIBD"])[person % 3], "subject": person, "site": person % 2}
    visits |= {"age": 20 + person * 7 % 48, "antibiotics": np.where(np.arange(96) % 7, "No", "Yes")}
    pd.DataFrame(visits, ids).to_csv("HMP2_metadata.tsv", sep="\t")
    taxa = rng.dirichlet(np.full(6, 3), 96) * (1 + 2 * (person[:, None] % 3 == np.arange(6)))
    pd.DataFrame(taxa, ids, list("ABCDEF")).to_csv("HMP2_taxonomy.tsv", sep="\t")
    for name in ("before", "after"):
        np.save(name, rng.normal(size=(300, 40)).astype(np.float32))
    return tmp_path


@pytest.mark.parametrize("session", examples("pycon"))
def test_sessions(session, folder):
    parsed = doctest.DocTestParser().get_doctest(session, {}, "page", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(parsed)
    assert attempted and not failed


@pytest.mark.parametrize("script", examples("python"))
def test_scripts(script, folder):
    assert run_python(script, cwd=folder, PYTHONPATH=str(ROOT))


@pytest.mark.parametrize("commands", examples("console"))
def test_commands(commands, folder):
    assert [main(shlex.split(line)[2:]) for line in commands.splitlines() if line] == [0] * commands.count("$ lpctest")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"::: lpctest\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted([*lpctest.__all__, "LPCSelector"])
    assert all(getattr(lpctest, name).__doc__ for name in listed)


def test_ci_runs_the_readmes_test_command():
    [command] = re.findall(r"^python3 .*pytest$", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [*lpctest.__all__, "LPCSelector"])
def test_public_docstrings_are_complete(name):
    public = getattr(lpctest, name)
    text = inspect.getdoc(public)
    sections = set(re.findall(r"^(.+)\n-+$", text, re.MULTILINE))
    wanted = {"See Also", "References", "Examples"}
    if dataclasses.is_dataclass(public):
        assert wanted | {"Attributes"} <= sections
        return
    assert wanted | {"Parameters"} | (set() if inspect.isclass(public) else {"Returns"}) <= sections
    described = re.findall(r"^[\w, ]+$", text.partition("Parameters\n")[2].partition("\n\n")[0], re.MULTILINE)
    assert set(inspect.signature(public).parameters) <= set(re.findall(r"\w+", " ".join(described)))


def test_the_names_in_the_guide_exist():
    text = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    found = re.findall(r"`([\w/]+)\.py(?:::([\w.]+))?`", text)
    places = [(path, name) for path, name in found if not path.startswith("tests")]
    assert len(places) > 30
    for path, name in places:
        module = importlib.import_module("lpctest." + path.removesuffix("/__init__").replace("/", "."))
        assert reduce(getattr, name.split(".") if name else [], module).__doc__ or not name


def test_the_site_lists_every_page():
    listed = re.findall(r'"([\w/-]+\.md)"', (ROOT / ".ci" / "zensical.toml").read_text(encoding="utf-8"))
    assert sorted(ROOT / "docs" / page for page in listed) == sorted((ROOT / "docs").rglob("*.md"))
