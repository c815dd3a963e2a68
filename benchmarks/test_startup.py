"""New processes."""

import os
import subprocess
import sys
import tempfile

import pytest

_TEST = """
import numpy as np, lpctest
lpctest.independence_test(np.random.default_rng(0).normal(size=({0}, 4)), np.arange({0}) % 3).confidence_interval()
"""
_ANOVA = """
import numpy as np, lpctest
rng = np.random.default_rng(0)
data = dict(a=rng.choice(list("uv"), {0}), b=rng.choice(list("rst"), {0}))
lpctest.lpc_anova(rng.normal(size=({0}, 4)), "a * b", data)
"""
_SCREEN = """
import numpy as np, lpctest
rng = np.random.default_rng(0)
y = rng.choice(5, 700, p=[0.4, 0.3, 0.2, 0.07, 0.03])
lpctest.screen(rng.poisson(rng.lognormal(-1.5, 1.5, 600) * (1 + (y[:, None] == 1) * (np.arange(600) % 5 == 0))), y)
"""
_COMMAND = "from lpctest.cli import main; raise SystemExit(main({}))"
CODE = {"scipy": "import scipy.stats", "import": "import lpctest", "warm": _TEST.format(100)}
# These start from an empty cache.
FIRST_CALLS = {
    "test of 60 × 4, with its interval": _TEST.format(60),
    "test of 100 × 4": _TEST.format(100),
    "test of 600 × 4": _TEST.format(600),
    "`lpc_anova` of 60 × 4": _ANOVA.format(60),
    "`lpc_anova` of 300 × 4": _ANOVA.format(300),
    "screen of counts": _SCREEN,
    "`lpctest demo`": _COMMAND.format(["demo"]),
    "`lpctest compile`": _COMMAND.format(["compile", "--no-progress"]),
}


@pytest.mark.parametrize("name", CODE | FIRST_CALLS, ids=[*CODE, *map(str, range(len(FIRST_CALLS)))])
def test_start(measure, tmp_path, name):
    is_cold = name in FIRST_CALLS

    def start():
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=tmp_path)} if is_cold else {}
        return subprocess.run([sys.executable, "-c", (CODE | FIRST_CALLS)[name]], env=os.environ | cache).returncode

    assert measure(start, 1 if is_cold else 7, warm_up=not is_cold) == 0
