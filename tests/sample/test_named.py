"""AnnData as x, and columns given by name."""

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import lpctest
from tests.internals import driver, storage
from tests.support import counts, run_python

ESTIMATES = ["lpc", "lpcov", "gini_correlation", "kernel_gini_correlation", "correlation_ratio", "confidence_interval"]


@pytest.fixture
def study(rng):
    x, y = counts(rng, 60, 7, [0.2, 0.3, 0.5])
    rows = pd.Index([f"cell{i}" for i in range(60)])
    obs = pd.DataFrame({"type": pd.Categorical.from_codes(y, list("TBN")), "batch": np.arange(60) % 2}, rows)
    return pd.DataFrame(x.astype(np.float32), rows, list("abcdefg")), obs


def annotated(study, convert=np.asarray):
    x, obs = study
    layers = {"roots": convert(np.sqrt(x.to_numpy()))}
    return anndata.AnnData(convert(x.to_numpy()), obs, pd.DataFrame({"set": list("uuuvvvv")}, x.columns), layers=layers)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("form", ["memory", "raw", "view", "backed", "backed view", "backed raw"])
def test_screens_of_an_anndata(study, convert, form, tmp_path, monkeypatch):
    (x, obs), data = study, annotated(study, convert)
    data.raw = data.copy()
    if "backed" in form:
        data.write_h5ad(tmp_path / "cells.h5ad")
        data = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
        monkeypatch.setattr(driver, "_CHUNK_BYTES", 500)
        monkeypatch.setattr(storage, "_BYTES_PER_READ", 500)
    if "view" in form:
        x, obs, data = x[5:], obs[5:], data[5:]
    data = data.raw if "raw" in form else data
    for function in (lpctest.screen, lpctest.screen_classes):
        pd.testing.assert_frame_equal(function(data, "type", rng=0), function(x, obs.type, rng=0), check_exact=True)
    expected = lpctest.screen(x, obs.type, groups=list("uuuvvvv"), method=None)
    pd.testing.assert_frame_equal(lpctest.screen(data, "type", groups="set", method=None), expected)
    assert lpctest.lpc(data, "type") == lpctest.lpc(x, obs.type)


@pytest.mark.parametrize("name", ESTIMATES)
def test_layers_and_names_in_every_estimate(study, name):
    (x, obs), function = study, getattr(lpctest, name)
    assert function(annotated(study, sparse.csr_matrix), "type", layer="roots") == function(np.sqrt(x), obs.type)


@pytest.mark.parametrize("kind", ["anndata", "pandas", "polars"])
def test_named_columns_are_not_features(study, kind):
    x, obs = study
    data = {"anndata": annotated(study), "pandas": x.join(obs), "polars": pl.from_pandas(x.join(obs))}[kind]
    before = data.shape
    expected = lpctest.independence_test(x, obs.type, strata=obs.batch, n_resamples=99, rng=0)
    result = lpctest.independence_test(data, "type", strata="batch", n_resamples=99, rng=0)
    assert result.statistic == pytest.approx(expected.statistic) and "strata" in str(result)
    assert len(lpctest.pairwise_test(data, "type", strata="batch", n_resamples=99)) == 3
    table = lpctest.screen_labels(data, ["type", "batch"], method=None)
    assert table.statistic.to_dict() == pytest.approx(lpctest.screen_labels(x, obs, method=None).statistic.to_dict())
    assert data.shape == before


def test_the_selector_takes_an_anndata(study):
    x, obs = study
    kept = lpctest.LPCSelector(2).fit_transform(annotated(study), "type")
    assert np.array_equal(kept, lpctest.LPCSelector(2).fit_transform(x, obs.type))


def test_labels_beside_an_anndata_must_be_in_its_order(study):
    data, labels = annotated(study), study[1].type
    assert lpctest.lpc(data, labels) == lpctest.lpc(data, labels.reset_index(drop=True))
    with pytest.raises(ValueError, match=r"y.reindex\(x.obs_names\)"):
        lpctest.screen(data, labels[::-1])


def test_bad_names(study):
    data, frame = annotated(study), study[0].join(study[1])
    cases = [
        (data, {"y": "typ"}, "y is 'typ'.*x.obs. Did you mean 'type'"),
        (frame, {"y": "type", "strata": "site"}, "strata is 'site'.*Choose one of 'a'"),
        (data, {"y": "type", "layer": "counts"}, "layer is 'counts'.*'roots'"),
        (frame, {"y": "type", "layer": "roots"}, "needs an AnnData"),
        (frame[["type"]], {"y": "type"}, "no columns but 'type'"),
        (frame[["a", "type", "type"]], {"y": "type"}, "occurs 2 times"),
        (anndata.AnnData(obs=study[1]), {"y": "type"}, "no X"),
        (study[0].to_numpy(), {"y": "type"}, "one label for each row"),
    ]
    for x, arguments, message in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            lpctest.independence_test(x, **arguments)


def test_anndata_is_never_imported():
    code = "import sys, lpctest; lpctest.screen_classes([1, 2, 3, 4], [0, 0, 1, 1]); print('anndata' in sys.modules)"
    assert run_python(code) == "False"


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("genes", [["e", "b"], list("gfedcba")])
def test_a_selection_of_a_backed_raw(study, convert, genes, tmp_path):
    (x, obs), data = study, annotated(study, convert)
    data.raw = data.copy()
    data[:, :3].copy().write_h5ad(tmp_path / "cells.h5ad")
    chosen = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r").raw[:, genes]
    pd.testing.assert_frame_equal(lpctest.screen(chosen, "type", rng=0), lpctest.screen(x[genes], obs.type, rng=0))
    assert lpctest.lpc(chosen, "type") == pytest.approx(lpctest.lpc(x[genes], obs.type))


def test_the_selector_keeps_an_anndatas_names(study):
    (x, obs), data = study, annotated(study, sparse.csr_matrix)
    selector = lpctest.LPCSelector(2).fit(data, "type")
    assert list(selector.get_feature_names_out()) == list(
        lpctest.LPCSelector(2).fit(x, obs.type).get_feature_names_out()
    )
    assert np.array_equal(selector.transform(data).toarray(), x[selector.get_feature_names_out()])
    with pytest.raises(ValueError, match="not those that the selector was fitted on"):
        selector.transform(data[:, ::-1])
