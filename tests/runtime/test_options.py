from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import lpctest
from tests.internals import current
from tests.support import shifted


def everything():
    x, y = shifted(np.random.default_rng(0), 700, 600, classes=3, shift=0.03)
    x[:, 300:] = np.round(x[:, 300:] / 4)
    distribution = lpctest.independence_test(x[:, :5], y)
    projected = lpctest.independence_test(x, y, n_projections=40, method="permutation", n_resamples=499, rng=1)
    return [
        lpctest.lpc(x[:, :5], y),
        distribution,
        distribution.confidence_interval(),
        projected,
        projected.confidence_interval(),
        lpctest.screen(x, y, rng=2).to_numpy().tolist(),
        lpctest.screen(x[:60, :40], y[:60], groups=np.arange(40) // 2, rng=3).to_numpy().tolist(),
        lpctest.screen_labels(x[:, 0], x[:, 300:340] > 0, rng=4).to_numpy().tolist(),
    ]


def test_thread_count_changes_no_digit():
    results = []
    for threads in (1, 2, 5):
        with lpctest.options(threads=threads):
            results.append(everything())
    assert results[0] == results[1] == results[2]


def test_options_nest_stay_in_their_thread_and_are_restored(rng):
    x, y = shifted(rng, 800, 2)
    lpctest.lpc(x, y)
    before = numba.get_num_threads(), current()
    with pytest.raises(KeyError), lpctest.options(threads=1), lpctest.options(max_exact_rows=900):
        assert (current().threads, current().max_exact_rows) == (1, 900)
        assert ThreadPoolExecutor(1).submit(current).result() == before[1]
        lpctest.lpc(x, y)
        raise KeyError
    assert (numba.get_num_threads(), current()) == before


@pytest.mark.parametrize(
    "options", [{"threads": 0}, {"threads": 1.5}, {"progress": "yes"}, {"client": "here"}, {"max_exact_rows": None}]
)
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))), lpctest.options(**options):
        pass


def test_too_many_rows_states_the_cost_and_the_ways_out(rng):
    x, y = shifted(rng, 20_001, 2)
    for function in (lpctest.lpc, lpctest.independence_test, lpctest.confidence_interval, lpctest.pairwise_test):
        with pytest.raises(ValueError, match="max_exact_rows=20,000.*minutes.*GB.*approximate=True"):
            function(x, y)
    with lpctest.options(max_exact_rows=50), pytest.raises(ValueError, match="max_exact_rows=50"):
        lpctest.screen(x[:51], y[:51], groups=[0, 0])


def test_repeated_rows_do_not_count_towards_the_limit(rng):
    x, y = shifted(rng, 80, 2)
    many = np.tile(x, (1000, 1)), np.tile(y, 1000)
    assert lpctest.lpc(*many) == pytest.approx(lpctest.lpc(x, y), abs=1e-9)
    assert lpctest.independence_test(*many).statistic == pytest.approx(lpctest.lpc(x, y), abs=1e-9)


def test_progress_is_shown_only_on_request(rng, capsys):
    x, y = shifted(rng, 100, 2)
    lpctest.independence_test(x, y, method="permutation")
    assert capsys.readouterr() == ("", "")
    with lpctest.options(progress=True):
        lpctest.independence_test(x, y, method="permutation")
    output, errors = capsys.readouterr()
    assert output == "" and "angles" in errors and "permutations" in errors


def test_the_advice_past_the_limit_of_rows_works_as_typed(rng):
    x, y = shifted(rng, 30, 2)
    with lpctest.options(max_exact_rows=10):
        with pytest.raises(ValueError, match="max_exact_rows") as error:
            lpctest.lpc(x, y)
        names = {"lpctest": lpctest, "x": x, "y": y}
        exec(str(error.value).split("`")[1] + " found = lpctest.lpc(x, y)", names)
    assert names["found"] == lpctest.lpc(x, y)
