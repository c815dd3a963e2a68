"""What it costs to run the same blocks on two Dask workers, on this machine."""

from functools import partial

import psutil
import pytest
from distributed import Client, LocalCluster

import lpctest
from benchmarks.peers import two_classes

JOBS = {
    "lpc": (lpctest.lpc, 3000, 10),
    "test": (partial(lpctest.independence_test, rng=0), 3000, 10),
    "projections": (partial(lpctest.lpc, n_projections=256, rng=0), 500_000, 8),
    "screen": (lambda x, y: lpctest.lpc_classif(x, y)[1].tolist(), 2000, 20_000),
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _traffic(client):
    counters = psutil.net_io_counters(pernic=True)
    tasks = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    return sum(count.bytes_sent for name, count in counters.items() if name.lower().startswith("lo")), tasks


@pytest.mark.parametrize("where", ["local", "cluster"])
@pytest.mark.parametrize("job", JOBS)
def test_dask(measure, benchmark, client, job, where):
    function, n, p = JOBS[job]
    x, y = two_classes(n, p)
    with lpctest.options(client=client if where == "cluster" else None):
        first, before = function(x, y), _traffic(client)
        assert measure(partial(function, x, y), 2, warm_up=False) == first
    moved, tasks = ((now - then) / 2 for now, then in zip(_traffic(client), before, strict=True))
    benchmark.extra_info.update(moved=moved, tasks=tasks, input=x.nbytes, shape=f"{n:,} × {p:,}")
