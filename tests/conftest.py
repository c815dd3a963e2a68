import re
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A test that is marked `warns` must give those warnings. Any other is still an error."""
    patterns = [pattern for mark in item.iter_markers("warns") for pattern in mark.args]
    if not patterns:
        return (yield)
    with warnings.catch_warnings(record=True) as caught:
        for pattern in patterns:
            warnings.filterwarnings("always", f".*{pattern}", UserWarning)
        result = yield
    assert [pattern for pattern in patterns if not any(re.search(pattern, str(own.message)) for own in caught)] == []
    return result
