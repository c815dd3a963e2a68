import os
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import lpctest
from tests.internals import Job, driver, lazy, sums
from tests.runtime.test_options import everything
from tests.support import main, shifted


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_results_equal_the_local_ones(client):
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    with lpctest.options(client=client):
        remote = everything()
    assert remote == everything()
    after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert all(after[worker] > count for worker, count in before.items())


@pytest.mark.parametrize("count", [1, 37, 203])
def test_bundles_keep_the_order_of_results_and_of_the_fold(client, count):
    job = Job(str, (), range(count), 0, "blocks")
    expected = job.run(), job.reduce("({} {})".format)
    with lpctest.options(client=client):
        assert (job.run(), job.reduce(lambda a, b: f"({a} {b})")) == expected


def test_data_is_sent_once(client, rng, monkeypatch):
    sent, scatter = [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **options: sent.append(type(data[0]).__name__) or scatter(data, **options)
    )
    with lpctest.options(client=client):
        lpctest.lpc(*shifted(rng, 300, 3, classes=4))
    assert sent == ["AngleSource", "Cells"]


def test_each_worker_gets_its_own_columns(client, rng, monkeypatch):
    (x, y), sent, scatter = shifted(rng, 50, 400), [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **options: sent.append((data[0], options)) or scatter(data, **options)
    )
    with lpctest.options(client=client):
        found = lpctest.screen(x, y, blocks=np.arange(50) // 10, rng=0)
    pd.testing.assert_frame_equal(found, lpctest.screen(x, y, blocks=np.arange(50) // 10, rng=0), check_exact=True)
    strips = [(data[0].shape[1], options["workers"][0]) for data, options in sent if isinstance(data, tuple)]
    assert sum(width for width, _ in strips) == 400 and len({worker for _, worker in strips}) == 2


@pytest.mark.parametrize("method", ["auto", "permutation"])
def test_sampled_vertices_run_on_the_workers(client, rng, method):
    (x, y), options = shifted(rng, 700, 5, shift=0.05), {"n_vertices": 8, "rng": 0, "method": method, "n_resamples": 99}
    with lpctest.options(client=client):
        remote = lpctest.independence_test(x, y, **options)
    assert remote == lpctest.independence_test(x, y, **options)


def test_the_omnibus_views_run_on_the_workers(client, rng):
    x, y = shifted(rng, 700, 12, shift=0.03)
    for options in ({"approximate": True}, {"clusters": 2 * (np.arange(700) // 20) + y}):
        local = lpctest.omnibus_test(x, y, n_resamples=99, rng=0, **options)
        with lpctest.options(client=client):
            assert lpctest.omnibus_test(x, y, n_resamples=99, rng=0, **options) == local


def test_a_formulas_terms_run_on_the_workers(client, rng):
    (x, y), z = shifted(rng, 200, 3, shift=0.1), rng.normal(size=200)
    local = lpctest.lpc_anova(x, "y * z", {"y": y, "z": z}, n_resamples=999, rng=0)
    with lpctest.options(client=client):
        assert lpctest.lpc_anova(x, "y * z", {"y": y, "z": z}, n_resamples=999, rng=0).equals(local)


def test_a_dask_array_is_screened_where_it_lies(client, rng):
    x, y = shifted(rng, 150, 500, shift=0.1)
    x[:, ::3] = np.round(x[:, ::3] / 4)
    expected, here = lpctest.screen(x, y, rng=0), os.getpid()

    def only_on_workers(chunk):
        assert os.getpid() != here
        return chunk

    chunked = da.from_array(x, chunks=(40, 120))
    pd.testing.assert_frame_equal(lpctest.screen(chunked, y, rng=0), expected, check_exact=True)
    guarded = chunked.map_blocks(only_on_workers, meta=x[:0, :0])
    with lpctest.options(client=client):
        pd.testing.assert_frame_equal(lpctest.screen(guarded, y, rng=0), expected, check_exact=True)
        assert lpctest.screen(guarded[:, :4], y, groups=[0, 0, 1, 1]).statistic[1] == pytest.approx(
            lpctest.lpc(x[:, 2:4], y)
        )


@pytest.mark.parametrize("where", ["memory", "disk", "cluster"])
@pytest.mark.parametrize("options", [{}, {"groups": np.arange(24) % 6}], ids=["columns", "groups"])
def test_each_chunk_of_rows_is_computed_once(client, rng, tmp_path, monkeypatch, where, options):
    x, y = shifted(rng, 60, 24)

    def counted(chunk):
        with open(tmp_path / "log", "a") as log:
            log.write("x")
        return chunk

    monkeypatch.setattr(driver, "_DASK_CELLS", 300)
    if where == "disk":
        monkeypatch.setattr(lazy, "available_bytes", lambda: 0)
        monkeypatch.setattr(lazy, "_BYTES_PER_BATCH", 5000)
    chunked = da.from_array(x, chunks=(15, -1)).map_blocks(counted, meta=x[:0, :0])
    with lpctest.options(client=client if where == "cluster" else None):
        found = lpctest.screen(chunked, y, rng=0, **options)
    pd.testing.assert_frame_equal(found, lpctest.screen(x, y, rng=0, **options), check_exact=True)
    assert (tmp_path / "log").read_text() == "xxxx"


def test_workers_of_another_version_are_refused(client, rng, monkeypatch):
    ours = lpctest.__version__
    monkeypatch.setattr(lpctest, "__version__", "9.9")
    with lpctest.options(client=client), pytest.raises(RuntimeError, match=f"lpctest {ours}, .* lpctest 9.9"):
        lpctest.lpc(*shifted(rng, 300, 3))


def test_an_adaptive_cluster_is_waited_for_and_left_empty(rng):
    x, y = shifted(rng, 300, 3)
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        with lpctest.options(client=client):
            found = lpctest.lpc(x, y)
            with pytest.raises(ValueError, match="missing") as kept:
                lpctest.screen([[1, 2], [3, np.nan], [5, 6], [7, 8]], [0, 0, 1, 1], groups=[0, 0])
        deadline = time.monotonic() + 60
        while cluster.scheduler.tasks and time.monotonic() < deadline:
            time.sleep(0.1)
        assert kept.traceback and not cluster.scheduler.tasks and found == lpctest.lpc(x, y)


def test_our_errors_come_back_from_workers(client):
    with lpctest.options(client=client), pytest.raises(ValueError, match="missing"):
        lpctest.screen([[1, 2], [3, np.nan], [5, 6], [7, 8]], [0, 0, 1, 1], groups=[0, 0])


def test_the_command_line_takes_a_scheduler(client, tmp_path, capsys):
    path = tmp_path / "data.csv"
    path.write_text("v,w,g\n1,2,a\n2,1,a\n3,3,a\n4,6,b\n5,4,b\n6,5,b\n")
    outputs = []
    for flags in ([], ["--scheduler", client.scheduler.address]):
        assert main(["test", str(path), "--label", "g", *flags]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize("everyone", [False, True], ids=["one worker", "all workers"])
@pytest.mark.parametrize("function", [lpctest.lpc, lpctest.independence_test])
def test_survives_workers_that_die_midway(client, rng, tmp_path, monkeypatch, function, everyone):
    x, y = shifted(rng, 1400, 3)
    expected, marker = function(x, y), tmp_path / "died"
    deadline = time.monotonic() + 60
    while len(pids := client.run(os.getpid, on_error="ignore")) < 2 and time.monotonic() < deadline:
        time.sleep(0.2)

    def fatal_job(work, shared, blocks, *rest):
        def dying(*arguments):
            if arguments[-1] == blocks[len(blocks) // 2] and not marker.exists():
                marker.touch()
                for pid in set(pids.values()) - {os.getpid()} if everyone else ():
                    os.kill(pid, 9)
                os._exit(1)
            return work(*arguments)

        return Job(dying if rest[1:] else work, shared, blocks, *rest)

    monkeypatch.setattr(sums, "Job", fatal_job)
    with lpctest.options(client=client):
        assert function(x, y) == expected
    assert marker.exists()
