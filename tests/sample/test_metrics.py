"""Named distances, proportions and depth."""

import pickle
import warnings

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import skbio
from matplotlib.figure import Figure
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from skbio.stats.composition import clr

import lpctest

N = 60
Y, IDS = np.arange(N) % 3, [f"s{row}" for row in range(N)]
_RNG = np.random.default_rng(0)
MEANS = _RNG.dirichlet(np.ones(12), N) + 0.05 * (Y[:, None] == np.arange(12))
COUNTS = _RNG.multinomial(_RNG.integers(80, 120, N), MEANS / MEANS.sum(axis=1, keepdims=True))
SHARES = COUNTS / COUNTS.sum(axis=1, keepdims=True)
DEEPER = COUNTS * np.where(Y == 1, 10, 1)[:, None]
BRAY_CURTIS = squareform(pdist(COUNTS, "braycurtis"))
NOT_EUCLIDEAN, COMPOSITION = "The distances are not Euclidean", "The rows add up to a constant"


def embedded(distances):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOT_EUCLIDEAN)
        return lpctest.embed(distances)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"metric": "hellinger"}, np.sqrt(SHARES)),
        ({"metric": "aitchison"}, clr(SHARES + 1 / COUNTS.sum(axis=1).min())),
        ({"proportions": True}, SHARES),
        ({"metric": "BrayCurtis"}, embedded(BRAY_CURTIS)),
        ({"metric": "braycurtis", "proportions": True}, embedded(pdist(SHARES, "braycurtis"))),
        ({"metric": "jaccard"}, embedded(pdist(COUNTS > 0, "jaccard"))),
        ({"metric": "canberra"}, embedded(pdist(COUNTS, "canberra"))),
    ],
)
@pytest.mark.parametrize("wrap", [np.array, pd.DataFrame, sparse.csr_array])
def test_a_metric_gives_the_lpc_of_its_coordinates(options, expected, wrap):
    x = wrap(COUNTS.astype(float))
    assert lpctest.lpc(x, Y, **options) == pytest.approx(lpctest.lpc(expected, Y), abs=1e-9)
    assert (x != wrap(COUNTS)).sum().sum() == 0


@pytest.mark.parametrize(
    ("x", "expected"), [(COUNTS + 1, clr(COUNTS + 1)), (100 * SHARES, clr(SHARES + SHARES[SHARES > 0].min()))]
)
def test_aitchisons_constant_without_zeros_or_without_counts(x, expected):
    assert lpctest.lpc(x, Y, metric="aitchison") == pytest.approx(lpctest.lpc(expected, Y))


CALLS = {
    "test": lambda x, **options: lpctest.independence_test(x, Y, rng=0, **options),
    "its interval": lambda x, **options: lpctest.independence_test(x, Y, rng=0, **options).confidence_interval(),
    "interval": lambda x, **options: lpctest.confidence_interval(x, Y, **options),
    "omnibus": lambda x, **options: lpctest.omnibus_test(x, Y, rng=0, **options),
    "spread": lambda x, **options: lpctest.spread_test(x, Y, rng=0, **options),
    "power": lambda x, **options: lpctest.power_analysis(x, Y, power=0.8, **options),
    "pairs": lambda x, **options: lpctest.pairwise_test(x, Y, rng=0, **options),
    "anova": lambda x, **options: lpctest.lpc_anova(x, "C(y)", {"y": Y}, rng=0, **options),
    "labels": lambda x, **options: lpctest.screen_labels(x, {"y": Y}, rng=0, **options),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_function_uses_the_metric_and_names_it(name):
    result, expected = CALLS[name](COUNTS, metric="hellinger", proportions=True), CALLS[name](np.sqrt(SHARES))
    named = {"metric": "hellinger", "proportions": True}
    if isinstance(result, pd.DataFrame):
        pd.testing.assert_frame_equal(result, expected)
        assert result.attrs == named
    else:
        assert pickle.loads(pickle.dumps(result)).to_dict() == expected.to_dict() | named
        assert "hellinger, of proportions" in str(result) and "metric" not in str(expected)


def test_the_figures_use_the_metric():
    drawn = lpctest.plot_ordination(COUNTS, Y, metric="hellinger", ax=Figure().subplots())
    assert drawn.get_xlabel() == lpctest.plot_ordination(np.sqrt(SHARES), Y, ax=Figure().subplots()).get_xlabel()
    spread = lpctest.spread_test(COUNTS, Y, metric="braycurtis")
    assert "braycurtis" in lpctest.plot_spread(spread, ax=Figure().subplots()).get_xlabel()


@pytest.mark.parametrize("metric", ["aitchison", "braycurtis", "mixed"])
def test_omitted_rows_take_no_part(metric):
    x, y = COUNTS * (np.arange(N) > 0)[:, None], np.where(np.arange(N) > 1, Y, np.nan)
    assert lpctest.lpc(x, y, metric=metric, nan_policy="omit") == lpctest.lpc(x[2:], Y[2:], metric=metric)


@pytest.mark.parametrize(("x", "metric"), [(COUNTS, "braycurtis"), (BRAY_CURTIS, "precomputed")])
def test_spreads_are_of_the_distances_themselves(x, metric):
    medians = [np.median(pdist(COUNTS[k == Y], "braycurtis")) for k in range(3)]
    assert lpctest.spread_test(x, Y, metric=metric).spreads.tolist() == pytest.approx(medians)


@pytest.mark.parametrize("design", [{}, {"blocks": np.arange(N) % 2}, {"clusters": np.arange(N) % 30}])
def test_the_spread_of_euclidean_distances_is_that_of_the_rows(design):
    given = lpctest.spread_test(pdist(MEANS), Y, metric="precomputed", rng=0, **design)
    assert given.statistic == pytest.approx(lpctest.spread_test(MEANS, Y, rng=0, **design).statistic)


LOWER = np.tri(N, k=-1, dtype=bool)
FORMS = [BRAY_CURTIS, squareform(BRAY_CURTIS), BRAY_CURTIS * LOWER, np.where(LOWER.T, BRAY_CURTIS, np.nan)]


@pytest.mark.parametrize("distances", FORMS)
@pytest.mark.warns(NOT_EUCLIDEAN + ".*precomputed")
def test_distances_may_be_square_condensed_or_a_triangle(distances):
    assert lpctest.lpc(distances, Y, metric="precomputed") == pytest.approx(lpctest.lpc(COUNTS, Y, metric="braycurtis"))


@pytest.mark.parametrize("triangle", FORMS[2:])
def test_a_triangle_as_data_gets_a_warning(triangle):
    with pytest.warns(UserWarning, match="looks like a matrix of distances"):
        lpctest.select(triangle, Y, nan_policy="omit")


def test_a_distance_matrix_is_paired_by_its_ids():
    matrix = skbio.DistanceMatrix(pdist(MEANS), IDS)
    sheet = pd.DataFrame({"y": [*Y, 0], "site": np.arange(N + 1) % 2}, [*IDS, "other"]).sample(frac=1, random_state=0)
    result = lpctest.independence_test(matrix, sheet.y, blocks=sheet.site)
    assert result.statistic == pytest.approx(lpctest.lpc(MEANS, Y, blocks=np.arange(N) % 2))
    assert result.metric == "precomputed"
    for table in (lpctest.lpc_anova(matrix, "C(y)", sheet), lpctest.screen_labels(matrix, sheet[["y"]])):
        assert table.statistic.item() == pytest.approx(lpctest.lpc(MEANS, Y))
    assert lpctest.lpc(matrix, pd.Series(Y)) == pytest.approx(lpctest.lpc(MEANS, Y))
    with pytest.raises(ValueError, match="its index lacks 's3'"):
        lpctest.lpc(matrix, sheet.y.drop("s3"))
    with pytest.raises(TypeError, match="holds distances already"):
        lpctest.screen(matrix, Y)


@pytest.mark.parametrize(
    "options",
    [{"metric": name} for name in ("braycurtis", "jaccard", "hellinger", "aitchison")] + [{"proportions": True}],
)
def test_empty_samples_and_negative_values_are_named(options):
    x = pd.DataFrame(COUNTS, IDS, list("abcdefghijkl"), copy=True)
    x.loc[["s4", "s9"]] = 0
    with pytest.raises(ValueError, match="are empty, with only zeros: 's4', 's9'"):
        lpctest.lpc(x, Y, **options)
    x.loc["s7", "c"] = -1
    with pytest.raises(ValueError, match="negative values.* row 's7' in column 'c'"):
        lpctest.lpc(x, Y, **options)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (COUNTS, {"metric": "bray"}, "'braycurtis'.* not 'bray'"),
        (COUNTS, {"metric": None}, "metric must be one of"),
        (COUNTS, {"metric": "precomputed"}, "is square"),
        (COUNTS, {"metric": "mixed", "proportions": True}, "is for a table of counts"),
        (COUNTS * (np.arange(N) != 5)[:, None], {"metric": "cosine"}, "undefined or negative for the rows 5,"),
        (np.ones((N, 2 * N)), {"metric": "mahalanobis"}, "SciPy cannot find"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(ValueError, match=message):
        lpctest.lpc(x, Y, **options)


def test_only_a_matrix_of_distances_limits_the_rows(rng):
    x, y = 1 + rng.poisson(3, (10_001, 3)), np.arange(10_001) % 2
    with pytest.raises(ValueError, match="limit of 10,000.*hellinger"):
        lpctest.lpc(x, y, metric="braycurtis", approximate=True)
    assert lpctest.lpc(x, y, metric="aitchison", approximate=True, rng=0) < 0.001


@pytest.mark.parametrize("name", ["test", "spread", "anova", "labels"])
@pytest.mark.parametrize("metric", ["braycurtis", "cityblock", "jaccard"])
def test_unequal_totals_get_a_warning(name, metric):
    with pytest.warns(UserWarning, match=r"totals differ between the classes.* in 1\. .*proportions"):
        CALLS[name](DEEPER, metric=metric)


@pytest.mark.parametrize("options", [{"metric": "hellinger"}, {"metric": "braycurtis", "proportions": True}])
@pytest.mark.filterwarnings("ignore:The reads differ in number")  # as they seem to, though they are only scaled
def test_proportions_are_blind_to_the_totals(options):
    assert lpctest.lpc(DEEPER, Y, **options) == pytest.approx(lpctest.lpc(COUNTS, Y, **options))


def test_aitchison_allows_for_depth_in_counts_and_warns_of_it_in_proportions(rng):
    samples = [rng.multinomial(np.where(Y == 1, 10**4, 10**3), rng.dirichlet(np.full(60, 0.1), N)) for _ in range(9)]
    assert np.median([lpctest.independence_test(x, Y, metric="aitchison", rng=0).pvalue for x in samples]) > 0.1
    with pytest.warns(UserWarning, match="smallest proportions differ.*whole counts"):
        lpctest.lpc(samples[0] / samples[0].sum(axis=1)[:, None], Y, metric="aitchison")


def test_the_noise_of_shallow_samples_gets_a_warning(rng):
    x = rng.multinomial(np.where(Y == 1, 3000, 300), rng.dirichlet(np.full(60, 5), N))
    with pytest.warns(UserWarning, match="noise of counting.*Subsample"):
        assert lpctest.independence_test(x, Y, metric="hellinger", rng=0).pvalue < 0.05


@pytest.mark.parametrize("wrap", [np.array, sparse.csr_array, da.from_array, anndata.AnnData])
@pytest.mark.parametrize("function", [lpctest.screen, lpctest.screen_classes])
@pytest.mark.warns(COMPOSITION)
def test_a_screen_of_proportions(wrap, function):
    found, expected = function(wrap(DEEPER), Y, proportions=True, rng=0), function(SHARES, Y, rng=0)
    assert found.statistic.tolist() == pytest.approx(expected.statistic.tolist()) and found.attrs["proportions"]


@pytest.mark.warns(COMPOSITION)
def test_sparse_proportions_stay_sparse(monkeypatch):
    x, written_out = sparse.csc_array(COUNTS.astype(float)), sparse.csc_array.toarray
    monkeypatch.setattr(sparse.csc_array, "toarray", lambda self: written_out(self) if self.shape[0] < N else 1 / 0)
    assert lpctest.screen(x, Y, proportions=True, rng=0).statistic[0] == pytest.approx(lpctest.lpc(SHARES[:, 0], Y))
    assert np.array_equal(written_out(x), COUNTS)


def test_only_compositions_are_called_so(rng, recwarn):
    for x in (COUNTS, 1000 + rng.normal(size=(N, 5)), rng.random((N, 50_000)), clr(COUNTS + 1)):
        lpctest.screen(x, Y, method=None)
    assert not recwarn
    lpctest.screen_classes(np.round(100 * SHARES, 1), Y, method=None)
    assert [str(own.message).startswith(COMPOSITION) for own in recwarn] == [True]


def test_a_screen_refuses_distances_and_empty_samples():
    with pytest.raises(ValueError, match="one column at a time.*proportions=True"):
        lpctest.screen(COUNTS, Y, metric="braycurtis")
    with pytest.raises(ValueError, match="only zeros: 0"):
        lpctest.screen(sparse.csr_array(COUNTS * (np.arange(N) > 0)[:, None]), Y, proportions=True)


def test_a_layer_may_be_in_obsm():
    cells = anndata.AnnData(COUNTS, pd.DataFrame({"y": Y}, IDS), obsm={"X_pca": MEANS[:, :3], "both": MEANS})
    cells.layers["both"] = DEEPER
    assert lpctest.lpc(cells, "y", layer="X_pca") == lpctest.lpc(MEANS[:, :3], Y)
    assert lpctest.screen(cells[3:], "y", layer="X_pca").index.tolist() == [0, 1, 2]
    assert lpctest.lpc(cells, "y", layer="both") == lpctest.lpc(DEEPER, Y)
    with pytest.raises(ValueError, match="Did you mean 'X_pca'"):
        lpctest.lpc(cells, "y", layer="X_pc")
