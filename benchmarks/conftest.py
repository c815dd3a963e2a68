import tracemalloc
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="a folder that holds arcene/ and hmp2/")


@pytest.fixture
def measure(benchmark):
    """Time a call after one warm-up, and note its peak allocation on request."""

    def measure(call, rounds, *, memory=False, warm_up=True):
        result = benchmark.pedantic(call, rounds=rounds, warmup_rounds=int(warm_up))
        if memory:
            tracemalloc.start()
            call()
            benchmark.extra_info["bytes"] = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return result

    return measure


def pytest_itemcollected(item):
    """What a peer uses of its own dependencies is no fault of ours."""
    item.add_marker(pytest.mark.filterwarnings("ignore::DeprecationWarning"))
