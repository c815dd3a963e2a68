import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import lpctest
from tests.support import FEW_PERMUTATIONS, X0, Y0

IDS = list("uvwxyz")


@pytest.mark.parametrize("function", [lpctest.lpc, lpctest.independence_test, lpctest.screen, lpctest.screen_labels])
@pytest.mark.parametrize("as_pandas", [False, True])
def test_xarray_coordinates_must_agree(function, as_pandas):
    x = xr.DataArray(X0[:, None], {"sample": IDS}, ["sample", "gene"])
    y = xr.DataArray(Y0, {"sample": IDS})[[0, 3, 1, 4, 2, 5]]
    with pytest.raises(ValueError, match="The index of .* differs from the index of x") as error:
        function(x.to_pandas() if as_pandas else x, y)
    advice = str(error.value).partition("use ")[2].partition(";")[0]
    aligned = eval(advice, {"x": x.to_pandas() if as_pandas else x, "y": y, "labels": y})
    assert lpctest.lpc(x, aligned) == lpctest.lpc(X0, Y0)


ENCODED = pa.chunked_array([pa.array(["a", "a", "a", "b", "b", None]).dictionary_encode()])


@pytest.mark.parametrize(
    "y",
    [
        ENCODED,
        ENCODED.chunk(0),
        pa.table({"g": ENCODED}),
        pd.Series(pd.arrays.ArrowExtensionArray(ENCODED)),
        pa.array(["a", "a", "a", "b", "b", None]).dictionary_encode(null_encoding="encode"),
        pa.array([2**60, 2**60, 2**60, 2**60 + 1, 2**60 + 1, None]),
    ],
    ids=range(6),
)
@pytest.mark.warns(FEW_PERMUTATIONS)
def test_an_arrow_null_is_a_gap(y):
    assert lpctest.independence_test(X0, y, nan_policy="omit").class_sizes == (3, 2)
    assert lpctest.screen_labels(X0, y, nan_policy="omit").n_samples.tolist() == [5]
    with pytest.raises(ValueError, match="1 missing label"):
        lpctest.lpc(X0, y)


def test_arrow_numbers_keep_their_gaps_and_digits():
    column = pa.chunked_array([pa.array([*(2**60 + X0[:5]).tolist(), None]).dictionary_encode()])
    for x in (column, pa.table({"v": column})):
        assert lpctest.lpc(x, Y0, nan_policy="omit") == lpctest.lpc(X0[:5], Y0[:5])


@pytest.mark.parametrize("kind", [pl.Time, pl.Duration("ns"), pl.Datetime("ns")])
def test_polars_labels_a_nanosecond_apart_differ(kind):
    y = pl.Series([1, 1, 1, 2, 2, None]).cast(kind)
    assert lpctest.independence_test(X0, y, nan_policy="omit").class_sizes == (3, 2)


def test_ordered_labels_keep_their_order():
    order = ["low", "unused", "high"]
    for y in (
        pl.Series(["high"] * 2 + ["low"] * 4, dtype=pl.Enum(order)),
        pa.DictionaryArray.from_arrays(np.array([2, 2, 0, 0, 0, 0]), order, ordered=True),
    ):
        result = lpctest.independence_test(X0, y)
        assert (result.classes, result.class_sizes) == (("low", "high"), (4, 2))


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_subjects_numbered_within_sites_get_advice_that_works():
    strata, clusters, y = np.repeat([0, 1], 8), np.tile(np.repeat([1, 2, 3, 4], 2), 2), np.repeat([0, 1, 1, 0], 4)
    with pytest.raises(ValueError, match=r"make the numbers unique .* list\(zip\(strata, clusters\)\)"):
        lpctest.independence_test(y, y, strata=strata, clusters=clusters)
    joined = list(zip(strata, clusters, strict=True))
    assert lpctest.independence_test(y, y, strata=strata, clusters=joined).pvalue == pytest.approx(2 / 36)


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_arrow_and_xarray_keep_their_names():
    frame = pd.DataFrame({"up": X0, "flat": 1})
    for x in (pa.table(frame), xr.DataArray(frame)):
        assert list(lpctest.screen(x, Y0).index) == ["up", "flat"]
    assert list(lpctest.screen_labels(X0, pa.table({"g": Y0})).index) == ["g"]


def test_an_arrow_dictionary_is_a_category(rng):
    x, y, batch = rng.normal(size=30), np.arange(30) % 2, pa.array(np.arange(30) % 3).dictionary_encode()
    expected = lpctest.lpc(x, y, covariates=pd.Categorical(np.arange(30) % 3))
    for covariates in (batch, pa.table({"batch": batch}), pd.Series(pd.arrays.ArrowExtensionArray(batch))):
        assert lpctest.lpc(x, y, covariates=covariates) == expected
    result = lpctest.independence_test(x, y, covariates=pd.Series(np.arange(30) % 3, name="batch"), n_resamples=9)
    assert result.adjusted_for == ("batch (as a number)",)
