import pickle
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import lpctest
from lpctest import independence_test as run_test
from tests import naive
from tests.internals import DesignArguments, Permutations, Sampling, observe_sample, read_sample, robust_residuals
from tests.support import FEW_PERMUTATIONS

SUBJECT, VISIT = np.repeat(np.arange(10), 2), np.tile(["before", "after"], 10)
WEIGHT = 60 + 3 * SUBJECT + (VISIT == "after")


def study(rng, n=36, p=2, classes=3, tied=False):
    blocks, z = rng.permutation(np.arange(n) % 4), rng.normal(size=(n, 2))
    x = rng.poisson(0.7, (n, p)) if tied else rng.standard_cauchy((n, p))
    return x, rng.permutation(np.arange(n) % classes), blocks, z


def residuals_of(x, y, **design):
    sample = read_sample(x, y, design=DesignArguments(**design))
    return robust_residuals(sample.points, sample.hypothesis.straight.terms).values


@pytest.mark.parametrize(("p", "classes", "tied"), [(1, 2, False), (1, 3, True), (3, 4, False), (2, 2, True)])
@pytest.mark.parametrize("used", [["blocks"], ["covariates"], ["blocks", "covariates"]], ids=" and ".join)
def test_the_statistic_and_the_fit_match_their_naive_twins(rng, p, classes, tied, used):
    x, y, blocks, z = study(rng, 60, p, classes, tied)
    design = {name: {"blocks": blocks, "covariates": z}[name] for name in used}
    terms = np.hstack([{"blocks": np.eye(4)[blocks], "covariates": z}[name] for name in used])
    residuals = residuals_of(x, y, **design)
    expected = naive.partial_lpc(naive.angle_gram(residuals), y, terms)
    assert lpctest.lpc(x, y, **design) == run_test(x, y, **design).statistic == pytest.approx(expected, abs=1e-10)
    assert tied or residuals == pytest.approx(naive.huber_residuals(x, terms), abs=0.01)


def test_ten_subjects_who_all_gain_weight():
    result = run_test(WEIGHT, VISIT, blocks=pd.Series(SUBJECT, name="subject"))
    assert (result.statistic, result.pvalue, result.method) == (pytest.approx(1), 2 / 1024, "exact")
    assert "partial LPC" in str(result) and "adjusted for  subject (10 levels)" in str(result)
    assert pickle.loads(pickle.dumps(result)).to_dict()["adjusted_for"] == ["subject (10 levels)"]
    with pytest.warns(UserWarning, match="only 10 blocks"):
        assert result.confidence_interval().estimate == pytest.approx(1)


@pytest.mark.parametrize("function", [run_test, lpctest.pairwise_test, lpctest.screen, lpctest.screen_classes])
def test_strata_that_drown_the_label_warn(function, recwarn):
    function(WEIGHT % 3, VISIT, strata=SUBJECT)
    assert not recwarn
    with pytest.warns(UserWarning, match="Pass them as blocks=") as caught:
        assert np.all(function(WEIGHT, VISIT, strata=SUBJECT).pvalue == 1)
    assert [warning.filename for warning in caught] == [__file__]


def test_blocks_give_the_share_of_all_permutations(rng):
    x, y, pairs = rng.standard_cauchy((12, 2)), np.tile([0, 1], 6), np.arange(12) // 2
    null = [lpctest.lpc(x, y ^ np.array(flips)[pairs], blocks=pairs) for flips in product([0, 1], repeat=6)]
    assert run_test(x, y, blocks=pairs).pvalue == np.mean(np.array(null) >= null[0] - 1e-12)


@pytest.mark.warns(FEW_PERMUTATIONS)
def test_unequal_clusters_in_blocks_are_projected_afresh(rng):
    subjects, orders = np.repeat(np.arange(6), [1, 2, 3, 4, 1, 2]), [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    x, labellings = rng.normal(size=(13, 2)), [np.array(a + b)[subjects] for a, b in product(orders, orders)]
    results = [run_test(x, y, blocks=subjects // 3, clusters=subjects) for y in labellings]
    assert [own.statistic for own in results] == pytest.approx(
        [lpctest.lpc(x, y, blocks=subjects // 3) for y in labellings]
    )
    null = np.array([result._tested[1] for result in results])
    assert [result.pvalue for result in results] == [np.mean(null >= own - 1e-9) for own in null]


@pytest.mark.parametrize("n_projections", [None, 8])
def test_permuted_residuals_are_projected_again(rng, n_projections):
    x, y, blocks, z = study(rng, 300)
    sample = read_sample(x, y, design=DesignArguments(blocks=blocks, covariates=z))
    geometry, design = observe_sample(sample, Sampling(n_projections), rng)[0], sample.hypothesis
    labellings, terms = Permutations(design.exchangeability, 40, 0).take(range(40)), np.hstack([np.eye(4)[blocks], z])
    terms = np.hstack([terms, design.terms.bends.T])
    outside, gram = (
        np.eye(300) - terms @ np.linalg.pinv(terms),
        geometry.whole.matrix[np.ix_(*[geometry.whole.groups] * 2)],
    )
    bases = [np.linalg.qr(outside @ design.contrasts.by_label.T[kinds])[0] for kinds in labellings]
    expected = [np.sum(gram * (basis @ basis.T)) / np.sum(gram * outside) for basis in bases]
    assert geometry.statistics(labellings, design.exchangeability.n_labels) == pytest.approx(expected, abs=1e-12)
    rough = geometry.statistics(labellings, design.exchangeability.n_labels, near=1.0)
    assert 0 < np.abs(rough - expected).max() <= len(bases[0].T) * geometry.whole.rounding_in_singles


@given(st.integers(0, 2**32), st.sampled_from([1, 3]), st.booleans())
def test_invariances(seed, p, tied):
    rng = np.random.default_rng(seed)
    (x, y, blocks, z), order = study(rng, p=p, tied=tied), rng.permutation(36)

    def statistics(x, y, **design):
        return pytest.approx(
            [lpctest.lpc(x, y, **design), *lpctest.screen(x, y, method=None, **design).statistic], abs=1e-7
        )

    shifted = x + rng.normal(0, 100, (4, p))[blocks]
    assert statistics(shifted, y, blocks=blocks).expected == statistics(x, y, blocks=blocks)
    both = statistics(x, y, blocks=blocks, covariates=z)
    assert statistics(shifted + z @ rng.normal(0, 9, (2, p)), y, blocks=blocks, covariates=z).expected == both
    assert (
        statistics(x[order], y[order], blocks=blocks[order], covariates=z[order] * [1e6, -1e-3] + [7, 1]).expected
        == both
    )
    redundant = np.column_stack([z, z @ [2, 3], blocks == 1, np.ones(36)])
    assert statistics(x, y, blocks=blocks, covariates=redundant).expected == both


def test_one_block_is_no_design(rng):
    x, y, *_ = study(rng, 150)
    plain, blocked = run_test(x, y, rng=0), run_test(x, y, blocks=[1] * 150, covariates=np.ones(150), rng=0)
    assert (blocked.statistic, blocked.pvalue) == (plain.statistic, plain.pvalue)
    assert blocked.confidence_interval() == plain.confidence_interval()


@pytest.mark.parametrize("size", [1e6, 1e40])
def test_an_outlier_stays_in_its_row(rng, size):
    _, y, blocks, z = study(rng, 80)
    x = rng.normal(size=(80, 2))
    x[0] *= size
    assert np.abs(residuals_of(x, y, blocks=blocks, covariates=z)[1:]).max() < 5


def test_sparse_noise_keeps_its_ties_and_no_noise_leaves_nothing(rng):
    _, y, _, z = study(rng, 200)
    counts = rng.poisson(0.4, 200)
    assert len(np.unique(residuals_of(counts + z @ [0.3, 2], y, covariates=z))) == len(np.unique(counts))
    result = run_test(z @ [0.3, 2], y, covariates=z)
    assert (result.statistic, result.pvalue) == (0, 1)


def test_a_confounder_is_not_mistaken_for_the_label(rng):
    z = rng.normal(size=400)
    y, x = z + rng.logistic(size=400) > 1, rng.standard_cauchy((400, 2)) + 3 * z[:, None]
    assert run_test(x, y).pvalue < 1e-6 < 0.01 < run_test(x, y, covariates=z, rng=0).pvalue
    assert run_test(x + 2 * y[:, None], y, covariates=z, rng=0).pvalue < 1e-4


def test_subjects_may_cross_blocks(rng):
    subjects, visits = np.arange(24) // 3, np.arange(24) % 3
    x = rng.normal(size=24) + 50 * visits + 9 * (subjects < 4)
    assert run_test(x, subjects < 4, clusters=subjects, blocks=visits).pvalue == 2 / 70


def test_every_way_to_give_covariates(rng):
    x, y, blocks, z = study(rng, p=1)
    frame = pd.DataFrame({"x": x[:, 0], "y": y, "age": z[:, 0], "site": np.array(list("abcd"))[blocks]})
    expected = pytest.approx(lpctest.lpc(x, y, covariates=np.column_stack([z[:, 0], np.eye(4)[blocks]])))
    terms = frame[["age", "site"]]
    tables = [terms, terms.to_numpy(), terms.to_numpy().tolist(), terms.to_dict("list"), [terms.age, terms.site]]
    for covariates in [*tables, pl.from_pandas(terms), terms.assign(site=pd.Categorical(blocks))]:
        assert lpctest.lpc(x, y, covariates=covariates) == expected
    for table in (frame, pl.from_pandas(frame)):
        result = run_test(table, "y", covariates=["age", "site"])
        assert (result.statistic, result.adjusted_for) == (expected, ("age", "site (4 levels)"))
    assert lpctest.lpc(frame, "y", blocks="site", covariates="age") == expected
    halves = frame[["x", "y"]].assign(a=blocks // 2, b=blocks % 2)
    assert lpctest.lpc(halves, "y", blocks=["a", "b"]) == pytest.approx(lpctest.lpc(x, y, blocks=blocks))
    assert lpctest.lpc(x, y, covariates=[]) == lpctest.lpc(x, y)


def test_gaps_in_the_design(rng):
    x, y, blocks, z = study(rng)
    expected = pytest.approx(lpctest.lpc(x[2:], y[2:], blocks=blocks[2:], covariates=z[2:]))
    z[0, 1], blocks = np.nan, [0, None, *blocks[2:]]
    assert lpctest.lpc(x, y, blocks=blocks, covariates=z, nan_policy="omit") == expected
    with pytest.raises(ValueError, match=r"covariates\[1\].* 1 missing value, the first in row 0"):
        lpctest.lpc(x, y, covariates=z)


@pytest.mark.parametrize(
    "function", [lpctest.lpc, run_test, lpctest.pairwise_test, lpctest.screen, lpctest.screen_classes]
)
@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"blocks": VISIT}, "blocks determine the label in full"),
        ({"covariates": 3.7 * (VISIT == "after") + 1e6}, "covariates determine the label in full"),
        ({"covariates": np.eye(20)[:, :18]}, "use up all 20 rows"),
        ({"covariates": [np.inf, *range(19)]}, "infinite"),
        ({"covariates": ["n/a", *range(19)]}, "mixes numbers with values such as 'n/a'"),
        ({"covariates": range(19)}, "differ in length"),
    ],
)
def test_designs_that_cannot_work(function, design, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(WEIGHT, VISIT, **design)


def test_a_reference_and_a_pair_that_cannot_be_compared(rng):
    y, batches = np.tile(["drug 1", "none", "drug 2", "none"], 10), np.arange(40) // 2
    x = rng.normal(size=40) + batches + 4 * (y != "none")
    with pytest.warns(UserWarning, match="cannot compare 'drug 1' with 'drug 2'"):
        table = lpctest.pairwise_test(x, y, blocks=batches)
    assert table.iloc[0, 2:-1].isna().all() and table.adjusted_pvalue[1:].tolist() == [4 / 1024] * 2
    assert table.reason.notna().tolist() == [True, False, False]
    assert len(lpctest.plot_pairwise(table, ax=Figure().subplots()).texts) == 2
    against = lpctest.pairwise_test(x, y, blocks=batches, reference="none")
    assert against.class_a.tolist() == ["none"] * 2 and against.pvalue.tolist() == table.pvalue[1:].tolist()


@pytest.mark.parametrize("p", [1, 3])
def test_the_correction_for_bias_counts_degrees_of_freedom(rng, p):
    x, y, blocks = rng.normal(size=(30, p)), np.arange(30) % 3, np.arange(30) // 10
    plain, corrected = (lpctest.lpc(x, y, blocks=blocks, bias_corrected=flag) for flag in (False, True))
    assert corrected == pytest.approx(1 - (1 - plain) * 27 / 25)
    assert lpctest.lpc(np.outer(blocks, np.ones(p)), y, blocks=blocks, bias_corrected=True) == 0
