from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import lpctest
from tests import naive
from tests.support import V0, X0, Y0, run_python, shifted


def _with_rows(x, *factors):
    x[: len(factors)] *= np.array(factors)[:, None]
    return x


HARD = {
    "Gaussian": lambda x, rng: x,
    "Cauchy": lambda x, rng: rng.standard_cauchy(x.shape),
    "collinear": lambda x, rng: x[:, :1] * [1, 3, -0.7],
    "nearly collinear": lambda x, rng: x[:, :1] * [1, 3, -0.7] + 1e-6 * x,
    "different units": lambda x, rng: x * [1e8, 1, 1e-8],
    "log-normal": lambda x, rng: np.exp(10 * x),
    "every scale": lambda x, rng: x * 10.0 ** rng.uniform(-300, 300, (len(x), 1)),
    "near duplicates": lambda x, rng: np.vstack([x[::2], x[::2] * (1 + 4e-16 * rng.integers(1, 4, x[::2].shape))]),
    "one outlier": lambda x, rng: _with_rows(x, 1e17),
    "vast outliers": lambda x, rng: _with_rows(x, 1e300, 1e200, 1e80, 1e60),
    "tiny rows": lambda x, rng: _with_rows(x, 1e-300, 1e-200, 1e-80, 1e-60, 0),
    "tiny": lambda x, rng: x * 1e-200,
    "subnormal": lambda x, rng: x * 1e-318,
    "huge": lambda x, rng: x * 1e200,
    "differences overflow": lambda x, rng: np.tanh(x) * 1.7e308,
    "far clusters": lambda x, rng: x + 1e12 * rng.integers(3, size=(len(x), 1)),
    "fairly far clusters": lambda x, rng: x + 1e5 * rng.integers(2, size=(len(x), 1)),
    "lattice": lambda x, rng: np.round(2 * x) / 10,
    "duplicates": lambda x, rng: np.round(x / 2),
    "simplex": lambda x, rng: np.eye(len(x))[:, :70] * 0.3,
}


@pytest.mark.parametrize("n", [30, 100])  # below and above the size at which angles come from distances
@pytest.mark.parametrize("kind", HARD)
def test_matches_extended_precision_on_hard_input(rng, kind, n):
    x, y = shifted(rng, n, 3, classes=3)
    x = HARD[kind](x, rng)
    expected = float(naive.lpc(x, y))
    assert lpctest.lpc(x, y) == pytest.approx(expected, abs=1e-8)
    assert lpctest.independence_test(x, y, n_resamples=1).statistic == pytest.approx(expected, abs=1e-8)
    # Repeating the columns keeps every angle, and takes the distances through several partial products.
    assert lpctest.lpc(np.tile(x, 90), y) == pytest.approx(expected, abs=1e-8)


def test_the_portable_square_root_is_as_accurate(tmp_path):
    code = """
        import numpy as np, lpctest
        from tests import naive
        from tests.estimators.test_lpc import HARD
        from tests.geometry.test_precision import finely
        rng, y = np.random.default_rng(0), np.arange(80) % 2
        samples = [make(rng.normal(size=(80, 3)), rng) for make in HARD.values()]
        errors = [abs(lpctest.lpc(x, y) - float(naive.lpc(x, y))) for x in samples]
        x, y = rng.normal(size=(400, 9)), np.arange(400) % 2  # in single precision
        print(max(*errors, abs(lpctest.lpc(x, y) - finely(x, y))))
    """
    assert float(run_python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))) < 1e-8


@pytest.mark.parametrize("p", [1, 2, 200])
@pytest.mark.parametrize("classes", [2, 7])
@pytest.mark.parametrize("tied", [False, True])
def test_matches_the_twin(rng, p, classes, tied):
    x, y = shifted(rng, 41, p, classes)
    x = np.round(x)[rng.integers(20, size=41)] if tied else x
    assert lpctest.lpc(x, y) == pytest.approx(float(naive.lpc(x, y)), abs=1e-13)
    assert lpctest.lpcov(x, y) == pytest.approx(naive.lpcov(x, y), abs=1e-13)


def test_many_rows_on_a_line_match_the_ranks(rng):
    x, y = shifted(rng, 600, 1, classes=3)
    x = np.round(x, 2)
    assert lpctest.lpc(x * [1, 2], y) == pytest.approx(lpctest.lpc(x, y), abs=1e-8)
    assert lpctest.lpc(x, y) == pytest.approx(naive.lpc_by_ranks(x[:, 0], y), abs=1e-12)


def test_many_rows_match_plain_arccos(rng):
    x, y = shifted(rng, 560, 4)
    sums = np.zeros((560, 560))
    for vertex, rays in enumerate(x - x[:, None]):
        rays[vertex] = np.nan
        units = rays / np.linalg.norm(rays, axis=1)[:, None]
        sums += np.nan_to_num(np.arccos(np.clip(units @ units.T, -1, 1)))
    np.fill_diagonal(sums, -np.pi)
    s1, s2 = sums.mean(), sum(k.mean() * sums[np.ix_(k, k)].mean() for k in naive.members(y))
    expected = (s1 - s2) / (s1 + np.pi)
    assert lpctest.lpc(x, y) == pytest.approx(expected, abs=1e-9)
    assert lpctest.independence_test(x, y).statistic == pytest.approx(expected, abs=1e-9)


def test_is_the_cramer_von_mises_statistic(rng):
    x, y = shifted(rng, 75, 1)
    t = stats.cramervonmises_2samp(x[y == 0, 0], x[y == 1, 0]).statistic
    assert lpctest.lpc(x, y) == pytest.approx(6 * 75 * t / (75**2 - 1), rel=1e-12)


def test_is_permanova_on_mean_angles(rng):
    from skbio.stats.distance import DistanceMatrix, permanova

    x, y = shifted(rng, 40, 3, classes=3)
    a = naive.angles(x).mean(axis=2).astype(float)
    distances = np.sqrt(a - (np.diag(a)[:, None] + np.diag(a)) / 2)
    f = permanova(DistanceMatrix(distances), y, permutations=0)["test statistic"]
    assert lpctest.lpc(x, y) == pytest.approx(2 * f / (2 * f + 37), rel=1e-6)


@pytest.mark.parametrize("n", [60_000, 2_200_000])
def test_does_not_overflow(n):
    x = np.arange(n)
    half = n // 2
    within = 2 * Fraction(2 * (half**3 - half), 6 * half)
    result = lpctest.independence_test(x, x % 2)
    assert result.statistic == pytest.approx(float(1 - within / Fraction(n**3 - n, 6 * n)), rel=1e-14, abs=0)
    assert result.pvalue > 0.999


def test_bias_correction_has_mean_zero_over_permutations():
    from itertools import permutations

    values = [lpctest.lpc(V0, y, bias_corrected=True) for y in set(permutations("aaabbc"))]
    assert np.mean(values) == pytest.approx(0, abs=1e-14)
    assert min(values) < 0


def test_rank_lpc_is_theorem_3_as_printed(rng):
    x, y = shifted(rng, 40, 1, classes=3)
    for column in (x[:, 0], np.round(x[:, 0])):
        assert lpctest.rank_lpc(column, y) == pytest.approx(naive.rank_lpc(column, y), abs=1e-13)
    with pytest.raises(ValueError, match="one column"):
        lpctest.rank_lpc(V0, Y0)


def test_gaussian_closed_form(rng):
    y = (rng.random(400_000) < 0.3).astype(int)
    x = rng.normal(size=len(y)) * (1 + 3 * y)
    assert lpctest.gaussian_lpc([1, 4], [0.7, 0.3]) == pytest.approx(lpctest.lpc(x, y), abs=1e-3)
    assert lpctest.gaussian_lpc([2, 2, 2]) == pytest.approx(0, abs=1e-15)
    assert lpctest.gaussian_lpc([1e200, 3e200]) == pytest.approx(lpctest.gaussian_lpc([1, 3]))


@pytest.mark.parametrize("arguments", [([1, -1],), ([1, 2], [0.5, 0.6]), ([1, 2], [1]), ([],), (["a"],)])
def test_gaussian_closed_form_refuses_nonsense(arguments):
    with pytest.raises((ValueError, TypeError), match="sigmas|probabilities"):
        lpctest.gaussian_lpc(*arguments)


def test_extremes():
    for constant in ([7] * 6, np.ones((6, 3))):
        assert (
            lpctest.lpc(constant, Y0)
            == lpctest.lpc(constant, Y0, bias_corrected=True)
            == lpctest.lpcov(constant, Y0)
            == 0
        )
    assert lpctest.lpc([4, 4, 4, 9, 9, 9], Y0) == lpctest.lpc(V0[[0, 0, 0, 4, 4, 4]], Y0) == 1
    assert lpctest.lpc([-0.0, 0.0, 1, 0.0, -0.0, 2], Y0) == lpctest.lpc([0, 0, 1, 0, 0, 2], Y0)
    assert lpctest.lpc(V0 * np.where(X0 % 2, -0.0, 0.0)[:, None] + [[0, 0]] * 6, Y0) == 0


LABELS = st.lists(st.integers(0, 2), min_size=8, max_size=8).filter(lambda y: len(set(y)) > 1)


@given(
    arrays(float, st.tuples(st.just(8), st.integers(1, 3)), elements=st.floats(allow_nan=False, allow_infinity=False)),
    LABELS,
)
def test_any_finite_input_matches_the_twin(x, y):
    assert lpctest.lpc(x, y) == pytest.approx(float(naive.lpc(x, y)), abs=1e-8)


@given(arrays(int, (8, 3), elements=st.integers(-3, 3)), LABELS, st.integers(0, 99), st.sampled_from([-3.0, 1e-9, 1e9]))
def test_theorem_1_invariances(x, y, seed, scale):
    rng = np.random.default_rng(seed)
    rotation, order = stats.ortho_group.rvs(3, random_state=seed), rng.permutation(8)
    moved = scale * ((x[:, :, None] * rotation).sum(axis=1) + rng.normal(size=3))
    value = lpctest.lpc(x, y)
    assert 0 <= value <= 1
    assert lpctest.lpc(moved[order], [f"class {2 - y[i]}" for i in order]) == pytest.approx(value, abs=1e-9)
    assert lpctest.lpc(np.exp(x[:, 0]), y) == lpctest.lpc(-x[:, 0], y)
