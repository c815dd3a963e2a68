"""Every public function must read awkward input the same way."""

import copy
import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import lpctest
from tests import naive
from tests.support import FEW_PERMUTATIONS, FEW_UNITS, UNEVEN_GAPS, V0, X0, Y0


def _as_one_group(x, y, **options):
    shape = getattr(x, "shape", None) or np.shape(np.array(x, object))
    return lpctest.screen(x, y, groups=[0] * (shape[1] if len(shape) > 1 else 1), **options).statistic.iloc[0]


ROUTES = {
    "lpc": lpctest.lpc,
    "test": lambda x, y, **options: lpctest.independence_test(x, y, **options).statistic,
    "interval": lambda x, y, **options: lpctest.confidence_interval(x, y, correction=False, **options).estimate,
    "pairwise": lambda x, y, **options: lpctest.pairwise_test(x, y, adjust=None, **options).statistic[0],
    "groups": _as_one_group,
}
ONE_COLUMN = ROUTES | {"screen": lambda x, y, **options: lpctest.screen(x, y, **options).statistic.iloc[0]}
REFUSING = ONE_COLUMN | {
    name: getattr(lpctest, name)
    for name in ("lpcov", "rank_lpc", "gini_correlation", "kernel_gini_correlation", "correlation_ratio")
}


def _read_only(x):
    x = x.astype(float)
    x.flags.writeable = False
    return x


FLAVOURS = {
    "list": lambda x: x.tolist(),
    "uint16": lambda x: (x * 256).astype(np.uint16),
    "int8": lambda x: (x * 40 - 120).astype(np.int8),
    "float16": lambda x: x.astype(np.float16),
    "longdouble": lambda x: 1 + x * np.finfo(np.longdouble).eps,
    "past 2**53": lambda x: x + 2**60,
    "uint64": lambda x: x.astype(np.uint64) + np.uint64(2**64 - 9),
    "past 2**64": lambda x: (x.astype(object) + 2**80).tolist(),
    "decimals": lambda x: x.astype(object) * Decimal("0.1"),
    "huge": lambda x: x * 1e200,
    "tiny": lambda x: x * 1e-200,
    "offset": lambda x: x + 2.0**40,
    "read-only": _read_only,
    "strided": lambda x: np.repeat(x * 1.0, 2, axis=0)[::2],
    "reversed": lambda x: (x * 1.0)[::-1].copy()[::-1],
    "Fortran": lambda x: np.asfortranarray(x * 1.0),
    "big-endian": lambda x: x.astype(">f8"),
    "matrix": lambda x: x.reshape(6, -1).view(np.matrix),
    "masked": np.ma.array,
    "pandas": pd.DataFrame,
    "nullable": lambda x: pd.DataFrame(x + 2**60).astype("Int64"),
    "arrow": lambda x: pd.DataFrame(x + 2**60).astype("int64[pyarrow]"),
    "polars": lambda x: pl.DataFrame(x + 2**60),
    "sparse": lambda x: sparse.csr_array(x.reshape(6, -1)),
    "sparse frame": lambda x: pd.DataFrame(x).astype(pd.SparseDtype(int, 0)),
}


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize(("x", "routes"), [(X0, ONE_COLUMN), (V0, ROUTES)], ids=["column", "vectors"])
@pytest.mark.filterwarnings(f"ignore:.*{FEW_PERMUTATIONS}", f"ignore:.*{FEW_UNITS}")
def test_flavours_of_x(flavour, x, routes):
    given_x = FLAVOURS[flavour](x)
    before = copy.deepcopy(given_x)
    for name, route in routes.items():
        assert route(given_x, Y0) == pytest.approx(float(naive.lpc(x, Y0)), abs=1e-12), name
    assert repr(given_x) == repr(before)


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_large_integers_stay_distinct_beside_small_ones_and_floats():
    wide = [0, 2**60, 2**60 + 2, 2**60 + 1, 2**60 + 3, -(2**62)]
    small = [0.5, 0.5, 0.5, 1.5, 0.5, 2.5]
    expected = float(naive.lpc(np.column_stack([np.array(wide, np.longdouble), small]), Y0))
    for x in (
        pd.DataFrame({"t": wide, "v": small}),
        pl.DataFrame({"t": wide, "v": small}),
        list(zip(wide, small, strict=True)),
    ):
        assert lpctest.lpc(x, Y0) == pytest.approx(expected, abs=1e-12)
        assert lpctest.screen(x, Y0).statistic.iloc[0] == pytest.approx(float(naive.lpc(wide, Y0)))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, bool])
def test_narrow_types_do_not_accumulate_narrowly(dtype):
    x, y = (np.arange(20_000) % 7).astype(dtype), np.arange(20_000) % 21 < 5
    for function in REFUSING.values():
        assert function(x, y) == function(x.astype(float), y)


@pytest.mark.parametrize(
    "pair",
    [
        ("b", "a"),
        (True, False),
        (2**70, 2**70 + 1),
        (2**60, 2**60 + 1),
        (1, "1"),
        (0.5, 1.5),
        ((1, 2), (1, 3)),
        ("nan", "None"),
        (b"a", b"b"),
        (datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)),
        (pd.Timestamp(1), pd.Timestamp(2)),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "container", [list, pd.Series, pd.Categorical, lambda y: pd.Series(y).to_frame(), lambda y: pd.Series(y).to_numpy()]
)
def test_labels_come_back_as_written(pair, container):
    result = lpctest.independence_test(X0, container([pair[0]] * 3 + [pair[1]] * 3))
    assert result.pvalue == 0.1
    assert all(any(label == found for found in result.classes) for label in pair) and len(result.classes) == 2


def test_polars_labels_singletons_and_unused_levels():
    for y in (
        pl.Series(Y0),
        pl.DataFrame({"y": Y0}),
        pl.Series(Y0, dtype=pl.Categorical),
        pd.Categorical(Y0, list("abz")),
        np.array(Y0)[:, None],
    ):
        assert lpctest.independence_test(X0, y).classes == ("a", "b")
    assert lpctest.independence_test(V0, list("aaabbc")).class_sizes == (3, 2, 1)


GAPPY_X = [
    [*X0, np.nan],
    [*X0, None],
    [*X0, pd.NA],
    np.ma.array([*X0, 0], mask=[0] * 6 + [1]),
    [*X0, np.ma.masked],
    pd.Series([*(X0 + 2**60), None], dtype="Int64"),
    pl.Series([*(X0 + 2**60).tolist(), None]),
]
GAPPY_Y = [
    [*Y0, np.nan],
    [*Y0, None],
    [*Y0, pd.NA],
    [*Y0, pd.NaT],
    np.array([0, 0, 0, 1, 1, 1, np.nan]),
    np.ma.array([*Y0, "c"], mask=[0] * 6 + [1]),
    pd.Categorical([*Y0, None]),
    pd.Series([*Y0, None], dtype="string"),
    pl.Series([*Y0, None]),
    np.array(["2020"] * 3 + ["2021"] * 3 + ["NaT"], "M8[Y]"),
]


@pytest.mark.parametrize(("x", "y"), [(x, [*Y0, "c"]) for x in GAPPY_X] + [([*X0, 0], y) for y in GAPPY_Y])
@pytest.mark.filterwarnings(f"ignore:.*{FEW_PERMUTATIONS}", f"ignore:.*{FEW_UNITS}", f"ignore:.*{UNEVEN_GAPS}")
def test_gaps_are_refused_or_omitted(x, y):
    for function in REFUSING.values():
        with pytest.raises(ValueError, match="has 1 missing .*nan_policy='omit'"):
            function(x, y)
    assert lpctest.screen(x, y, nan_policy="omit").iloc[0][["n_samples", "pvalue"]].tolist() == [6, 0.1]
    result = lpctest.independence_test(x, y, nan_policy="omit")
    assert (result.n_samples, result.pvalue, len(result.classes)) == (6, 0.1, 2)


def test_a_gap_is_reported_by_column():
    x = pd.DataFrame({"mass": X0, "bill": [1, None, 3, None, 5, 6]})
    for function in (lpctest.lpc, lpctest.screen):
        with pytest.raises(ValueError, match="2 in column 'bill'"):
            function(x, Y0)


@pytest.mark.filterwarnings(f"ignore:.*{FEW_PERMUTATIONS}", f"ignore:.*{FEW_UNITS}")
def test_infinity_is_ranked_in_one_column_and_refused_in_vectors():
    for route in ONE_COLUMN.values():
        assert route([-np.inf, 2, 3, 4, 5, np.inf], Y0) == pytest.approx(19 / 35)
    for route in ROUTES.values():
        with pytest.raises(ValueError, match="infinite"):
            route(np.where(V0 == 3, np.inf, V0), Y0)


@pytest.mark.parametrize(
    ("x", "y", "error", "message"),
    [
        (X0, Y0[:5], ValueError, "6 rows and y has 5"),
        (X0, ["a"] * 6, ValueError, "only one class"),
        (X0, list("abcdef"), ValueError, "Every label in y is different"),
        (X0, [0.1, 0.2, 0.3, 0.4, 0.5, 0.5], ValueError, "looks continuous"),
        (Y0, X0, TypeError, "swapped"),
        ([0, 0, 0, 1, 1, 1], V0, ValueError, "swapped"),
        (X0.astype(str), Y0, TypeError, "text"),
        (pd.DataFrame({"note": Y0}), Y0, TypeError, "column 'note' holds text"),
        (pl.DataFrame({"note": Y0}), Y0, TypeError, "column 'note' holds text"),
        (X0 * 1j, Y0, TypeError, "complex"),
        (X0.astype("M8[s]"), Y0, TypeError, "Convert dates"),
        ([], [], ValueError, "empty"),
        (np.zeros((6, 0)), Y0, ValueError, "empty"),
        (np.zeros((6, 1, 1)), Y0, ValueError, "shape"),
        (X0, "aaabbb", TypeError, "one label for each row"),
        (X0, None, TypeError, "one label for each row"),
        ([10**60 + 10**30 + i for i in range(6)], Y0, ValueError, "offset"),
        (pd.Series(X0), pd.Series(Y0)[::-1], ValueError, r"y.reindex\(x.index\)"),
    ],
)
def test_errors_name_the_cause(x, y, error, message):
    for name, function in REFUSING.items():
        if name != "groups":
            with pytest.raises(error, match=message):
                function(x, y)


def test_ragged_rows():
    with pytest.raises(ValueError, match="different lengths"):
        lpctest.lpc([[1, 2], [3], [4, 5]], list("aab"))


def test_ties_do_not_depend_on_row_order(rng):
    x, y = np.array([1, 1, 1, 2, 2, 2]), np.array(list("aababb"))
    assert len({lpctest.lpc(x[order], y[order]) for order in (rng.permutation(6) for _ in range(20))}) == 1


CONTAINERS = [
    np.asfortranarray,
    lambda x: x.astype(x.dtype.newbyteorder()),
    np.ma.array,
    pd.DataFrame,
    lambda x: x.tolist(),
    lambda x: np.repeat(x, 2, axis=1)[:, ::2],
]


@given(
    st.data(), st.integers(2, 9), st.integers(1, 3), st.sampled_from("?bBiqQefd"), st.sampled_from(["raise", "omit"])
)
def test_any_input_matches_the_twin_or_is_refused(data, n, p, dtype, nan_policy):
    cells = st.sampled_from([0, 1, 2, 3, 100] + [np.nan] * (dtype in "efd"))
    x = np.array(data.draw(st.lists(st.lists(cells, min_size=p, max_size=p), min_size=n, max_size=n))).astype(dtype)
    kinds = data.draw(st.sampled_from([["a", "b", "c"], [True, False], [2**70, -1, None], [0.5, 2.0, np.nan]]))
    y = data.draw(st.lists(st.sampled_from(kinds), min_size=n, max_size=n))
    complete = ~np.isnan(x.astype(float)).any(axis=1) & ~pd.isna(pd.Series(y, dtype=object)).to_numpy()
    kept = [label for label, keep in zip(y, complete, strict=True) if keep]
    arguments = data.draw(st.sampled_from(CONTAINERS))(x), y
    try:
        result = lpctest.independence_test(*arguments, nan_policy=nan_policy)
    except ValueError as error:
        assert any(cause in str(error) for cause in ("missing", "one class", "Every label", "looks continuous"))
        assert (nan_policy == "raise" and not complete.all()) or len(set(kept)) in (1, len(kept)) or len(kept) == 3
    else:
        assert (result.statistic, result.n_samples) == (
            pytest.approx(float(naive.lpc(x[complete], kept)), abs=1e-12),
            len(kept),
        )
