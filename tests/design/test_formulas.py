import pickle

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lpctest
from tests.internals import parse_formula

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "a": RNG.choice(list("uv"), 60),
        "b": RNG.choice(list("rst"), 60),
        "z": RNG.gamma(3, size=60),
        "k": np.arange(60) % 4,
    }
).assign(**{"day of life": lambda frame: frame.z * 7})
X = RNG.normal(size=(60, 3))


def anova(formula, data=DATA, x=X, **options):
    return lpctest.lpc_anova(x, formula, data, n_resamples=19, rng=0, **options)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a * b", {"a": 1, "b": 2, "a:b": 2}),
        ("~ b + a - 1", {"b": 2, "a": 1}),
        ("a %in% b", {"b:a": 5}),
        ("(a + b + z)^2 - a:z + -b:z", {"a": 1, "b": 2, "z": 1, "a:b": 2}),
        ("I(z^2) + {z * 2}", {"I(z ** 2)": 1, "z * 2": 1}),
        ("C(k, levels=[3, 2, 1, 0])", {"C(k, levels=[3, 2, 1, 0])": 3}),
        ("a:b", {"a:b": 5}),
        ("b * z", {"b": 2, "z": 1, "b:z": 2}),
        ("b + b:z", {"b": 2, "b:z": 3}),
        ("C(k, contr.sum) + np.log(z)", {"C(k, contr.sum)": 3, "np.log(z)": 1}),
        ("a * bs(z, df=4)", {"a": 1, "bs(z, df=4)": 4, "a:bs(z, df=4)": 4}),
        ("cr(z, df=4)", {"cr(z, df=4)": 3}),
        ("bs(z, knots=[2, 3.5], degree=1)", {"bs(z, knots=[2, 3.5], degree=1)": 3}),
        ("poly(z, 2) + I(b == 'r')", {"poly(z, 2)": 2, "I(b == 'r')": 1}),
        ("z + I(z ** 2)", {"z": 1, "I(z ** 2)": 1}),
        ("`day of life` * a", {"day of life": 1, "a": 1, "day of life:a": 1}),
        ("C(`day of life` > 20)", {"C(`day of life` > 20)": 1}),
    ],
)
def test_terms_and_their_degrees_of_freedom(formula, expected):
    table = anova(formula)
    assert table.df.to_dict() == expected and table.pvalue.between(0, 1).all()
    assert list(table.columns)[:5] == ["df", "statistic", "pvalue", "log_pvalue", "method"]


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "I(open('made', 'w'))",
        "C(a, open('made', 'w')) + nothing",
        "{z.to_csv('made')}",
        "{z.__class__}",
        "np.save('made', z)",
        "I(np.lib.npyio.os.mkdir('made'))",
        "I([open('made', 'w') for _ in z])",
        "I((lambda: z)())",
        "bs(z, df=open('made', 'w'))",
        "bs(z, **z)",
        "bs(z, df=4, _state=z)",
        "I(f'{z}')",
        "I(z[0])",
        "log(z, z)",
    ],
)
def test_a_formula_runs_no_code(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="formula language|cannot be|not among"):
        anova(f"a + {code}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a", "right-hand side"),
        ("a + (z | b)", "no random slopes"),
        ("a + (1 + z || b)", "no random slopes"),
        ("z + (1 | a) + (1 | b)", "one random factor"),
        ("z + (1 | a / b)", "keep the outermost"),
        ("z * (1 | b)", "cannot cross it"),
        ("(1 | b):a", "cannot cross it"),
        ("(1 | (1 | b))", "one random factor"),
        ("b + (1 | b)", "both a fixed and a random"),
        ("a + 1 | b", "between brackets"),
        ("a + Error(b)", r"write \(1 \| b\)"),
        ("factor(k)", r"write C\(k\)"),
        ("as.factor(k)", r"write C\(k\)"),
        (".", "no dot"),
        ("a +", "ends too soon"),
        ("(a + b", "ends too soon"),
        ("log(z", "not closed"),
        ("z ** 0.5", "whole number"),
        ("(a + b + z)**99999", "limit of 100"),
        ("*".join(f"v{number}" for number in range(40)), "limit of 1,023"),
        ("(" * 5000, "cannot be read"),
        ("C(k, contr.poly, 1)", "cannot take 1"),
        ("C(k, levels=[0, 1])", "drop its rows"),
        ("I(b >= 'r')", "text has no order"),
        ("day of life", "backticks"),
        ("1", "no term"),
        ("a + zz", "'zz', which is not among the columns of data. Did you mean 'z'"),
        ("log(k)", "not a finite number in 15 of 60 rows"),
        ("log(a)", "arithmetic on categories"),
        ("I(z ** 9 ** 9 ** 9)", "not a finite number"),
        ("bs(z, df=1000000000)", "limit of 1,000"),
        ("I(2 + 2)", "uses no column"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        anova(formula)


def test_the_columns_of_a_formula():
    assert parse_formula("C(a, Sum) * bs(`day of life`, df=3) + Q('x/y') + log(z + k)").variables == [
        "a",
        "day of life",
        "x/y",
        "z",
        "k",
    ]


def test_data_may_be_any_table_or_part_of_x():
    expected, own = anova("a * z", blocks="b"), pd.DataFrame(X, columns=list("pqr")).join(DATA[["a", "z", "b"]])
    cells = anndata.AnnData(X, DATA.set_axis(DATA.index.astype(str)))
    as_lists = DATA.to_dict("list")
    for x, data in ((own, None), (own, DATA), (cells, None), (X, as_lists), (X, pl.DataFrame(as_lists))):
        pd.testing.assert_frame_equal(anova("a * z", data, x, blocks="b"), expected)
    pd.testing.assert_frame_equal(anova("a * z", blocks=list(DATA.b)), expected)
    with pytest.raises(TypeError, match="Pass them as data"):
        anova("a", None)
    with pytest.raises(ValueError, match="index of data"):
        anova("a", DATA[::-1], pd.DataFrame(X))
    with pytest.raises(ValueError, match="differ in length"):
        anova("a", DATA[1:])


def test_a_row_with_a_gap_is_left_out_of_every_term():
    data, x = DATA.astype({"a": object}), X.copy()
    data.loc[3, "a"], data.loc[5, "z"], x[8, 0] = None, np.nan, np.nan
    with pytest.raises(ValueError, match=r"data\['a'\] has 1 missing value"):
        anova("a + bs(z, df=3)", data, x)
    kept = ~np.isin(range(60), [3, 5, 8])
    expected = anova("a + bs(z, df=3)", DATA[kept], X[kept])
    pd.testing.assert_frame_equal(anova("a + bs(z, df=3)", data, x, nan_policy="omit"), expected)


def test_whole_numbers_are_a_line_with_a_note():
    with pytest.warns(UserWarning, match=r"'k' has only 4 whole values.*C\(k\)"):
        assert anova("k").df["k"] == 1
    assert anova("k", DATA.astype({"k": "category"})).df["k"] == 3


def same_numbers(one, other):
    return one[["df", "statistic"]].to_numpy() == pytest.approx(other[["df", "statistic"]].to_numpy())


@pytest.mark.warns("as a fixed factor")
@pytest.mark.parametrize("flag", ["treated", "I(z > 3)"])
def test_a_boolean_is_a_factor(flag):
    data = DATA.assign(treated=DATA.z > 3, text=(DATA.z > 3).astype(str))
    table = anova(f"{flag} / b", data)
    assert table.df.tolist() == [1, 4] and same_numbers(table, anova("text / b", data))


@pytest.mark.parametrize("library", ["pandas", "Polars", "Arrow"])
def test_an_ordered_factor_compares_by_its_order(library):
    levels = ["none", "mild", "unseen", "moderate", "severe"]
    data = pd.DataFrame({"s": pd.Categorical.from_codes(DATA.k + (DATA.k > 1), levels, ordered=True)})
    if library != "pandas":
        data = (
            pa.table(data)
            if library == "Arrow"
            else pl.DataFrame({"s": pl.Series(list(data.s), dtype=pl.Enum(levels))})
        )
    for level in ("moderate", "unseen"):
        assert same_numbers(anova(f"I(s >= '{level}')", data), anova("I(k >= 2)"))


def test_a_product_of_numbers_keeps_its_origin():
    data = DATA.assign(u=DATA.z + 5, v=np.cos(np.arange(60)) + 9).assign(uv=lambda own: own.u * own.v)
    assert same_numbers(anova("a:(u * v)", data)[2:], anova("a:u + a:v + a:uv", data)[2:])
    assert same_numbers(anova("u * v", data)[2:], anova("u * v", data.assign(u=data.u + 1e6))[2:])


def test_numbers_keep_their_types():
    data = DATA.assign(dose=(DATA.k * 0.1).astype("f4"), id=10**17 + DATA.k)
    for comparison in ("dose > 0.1", "-dose < -0.1", "dose * 2 > 0.2", "id > 100000000000000001"):
        assert same_numbers(anova(f"I({comparison})", data), anova("I(k > 1)"))
    assert same_numbers(anova("C(id)", data), anova("C(k)"))


@pytest.mark.parametrize("name", ["1", "yield", "dose (µg)", "u 1", "my.var", "a's"])
def test_any_name_goes_between_backticks(name):
    data, state = DATA.assign(**{name: DATA.z, "my var": DATA.k}), pickle.dumps(np.random.get_bit_generator().state)
    for pattern in ("a + {0}", "log({0})", "I({0} * {0} + `my var`)"):
        table = anova(pattern.format(f"`{name}`"), data)
        assert same_numbers(table, anova(pattern.format("z"), data)) and name in table.index[-1]
    assert state == pickle.dumps(np.random.get_bit_generator().state)


@pytest.mark.parametrize(
    ("formula", "note"),
    [
        ("z + z^2", r"z\^2 is z itself.*I\(z \*\* 2\)"),
        ("a-b", "a-b was not read as the column.*`a-b`"),
        ("day", "holds dates.*each of the 4.*column of numbers"),
        ("text", "holds dates"),
    ],
)
def test_what_may_be_misread_gets_a_note(formula, note):
    data = DATA.assign(**{"a-b": 1, "day": pd.to_datetime(DATA.k, unit="D")}).assign(
        text=lambda own: own.day.astype(str)
    )
    with pytest.warns(UserWarning, match=note):
        assert len(anova(formula, data)) == 1
    assert anova("C(day) + `a-b`:z", data).df.tolist() == [3, 1]
    assert same_numbers(anova("I(text > '1970-01-02')", data), anova("I(k > 1)"))


def test_a_name_with_a_sign_needs_backticks():
    with pytest.raises(ValueError, match="backticks: `body-site`"):
        anova("a + body-site", DATA.assign(**{"body-site": DATA.b}))
