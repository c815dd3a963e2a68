"""Tables of numbers, categories, dates and gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lpctest

N = 90
Y = np.arange(N) % 2
_RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "income": _RNG.lognormal(Y),
        "age": np.where(_RNG.random(N) < 0.1 + 0.6 * Y, np.nan, _RNG.integers(20, 60, N)),
        "region": _RNG.choice(np.array(["north", "south", "east", None]), N),
        "plan": np.where(_RNG.random(N) < 0.7 * Y, "new", _RNG.choice(["basic", "gold"], N)),
        "active": _RNG.random(N) < 0.5,
        "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(_RNG.integers(900, size=N), "D"),
    }
)


def coordinates(column):
    """As the manual defines them."""
    if column.dtype == object:
        indicators = pd.get_dummies(column, dummy_na=column.hasnans).to_numpy(float)
        return indicators / np.sqrt(indicators.mean(axis=0)) / (indicators.shape[1] - 1) ** 0.25
    parts = np.column_stack([column.rank().fillna(column.rank().mean()), column.isna()])[:, : 1 + column.hasnans]
    return parts / parts.std(axis=0) / parts.shape[1] ** 0.25


EXPECTED = pytest.approx(lpctest.lpc(np.hstack([coordinates(column) for _, column in TABLE.items()]), Y))


@pytest.mark.parametrize("wrap", [pd.DataFrame, pd.DataFrame.convert_dtypes, pl.from_pandas, pa.Table.from_pandas])
def test_a_table_is_taken_as_it_is(wrap):
    result = lpctest.independence_test(wrap(TABLE.assign(y=Y)), "y", metric="mixed")
    assert (result.statistic, result.n_samples, result.metric) == (EXPECTED, N, "mixed")
    assert lpctest.lpc_anova(wrap(TABLE.assign(y=Y)), "C(y)", metric="mixed").statistic.item() == EXPECTED


@given(st.floats(1e-6, 1e6), st.permutations(["north", "south", "east"]), st.permutations(list(TABLE)))
def test_units_names_and_order_do_not_matter(unit, names, order):
    renamed = TABLE.region.map(dict(zip(["north", "south", "east"], names, strict=True))).astype("category")
    changed = TABLE.assign(income=-unit * np.log(TABLE.income), age=TABLE.age**3, region=renamed)
    assert lpctest.lpc(changed[order], Y, metric="mixed") == EXPECTED


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y/%m/%d %H:%M", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y"])
def test_dates_may_be_text(spelling):
    assert lpctest.lpc(TABLE.assign(joined=TABLE.joined.dt.strftime(spelling)), Y, metric="mixed") == EXPECTED


def test_dates_that_read_two_ways_stay_text():
    with pytest.warns(UserWarning, match="could start with the day or with the month"):
        found = lpctest.lpc(pd.Series(["1/2/2020", "2/1/2020", "3/1/2020"] * 30), np.arange(N) % 6 > 3, metric="mixed")
    assert found == pytest.approx(lpctest.lpc(np.eye(3)[np.arange(N) % 3], np.arange(N) % 6 > 3))


def test_ids_are_left_out_and_constants_change_nothing():
    x = TABLE.assign(customer=[f"c{row}" for row in range(N)], one=1, same="a", none=np.nan, nothing=None)
    with pytest.warns(UserWarning, match="Left out 'customer', for holding text that is nearly all distinct"):
        assert lpctest.lpc(x, Y, metric="mixed") == EXPECTED
    with pytest.raises(ValueError, match="Every column of x is text"):
        lpctest.lpc(x.customer, Y, metric="mixed")


def test_many_categories_share_indicators():
    store, y = np.arange(1000) % 100, np.arange(1000) % 100 < 10
    with pytest.warns(UserWarning, match="100 categories, so they share 64"):
        assert lpctest.independence_test(pd.Categorical(store), y, metric="mixed").pvalue < 1e-10


def test_refusals():
    with pytest.raises(TypeError, match="column 'region' holds text.*metric='mixed'"):
        lpctest.lpc(TABLE, Y)
    with pytest.raises(TypeError, match="'age' mixes numbers with values such as '\\?'"):
        lpctest.lpc(TABLE.assign(age=TABLE.age.astype(object).where(TABLE.age > 0, "?")), Y, metric="mixed")


@pytest.mark.warns("Left out 'customer'")
def test_a_screen_says_which_columns_moved():
    table = lpctest.screen(TABLE.assign(customer=list(map(str, range(N)))), Y, metric="mixed", rng=0)
    assert table.index.tolist() == list(TABLE) and (table.n_samples == N).all()
    assert table.statistic.tolist() == pytest.approx([lpctest.lpc(coordinates(TABLE[name]), Y) for name in TABLE])
    assert (
        set(table.index[table["rank"] <= 3])
        == set(table.index[table.adjusted_pvalue < 0.01])
        == {"income", "age", "plan"}
    )


def test_a_screen_takes_groups_a_design_and_intervals():
    blocks, y = np.arange(N) // 30, np.where(np.arange(N) > 0, Y, np.nan)
    options = {"metric": "mixed", "blocks": blocks, "nan_policy": "omit"}
    table = lpctest.screen(TABLE, y, groups=list("abbbac"), confidence_level=0.9, **options)
    interval = lpctest.confidence_interval(TABLE[["age", "region", "plan"]], y, 0.9, **options)
    assert table.index.tolist() == list("abc") and table.estimate["b"] == pytest.approx(interval.estimate)


def test_a_screen_of_many_rows_with_gaps_avoids_their_cubic_pass(rng):
    y = np.arange(30_000) % 2
    x = np.where(rng.random(30_000) < 0.1 + 0.03 * y, np.nan, rng.normal(size=30_000))
    assert lpctest.screen(x, y, metric="mixed", rng=0).pvalue.item() < 1e-3
