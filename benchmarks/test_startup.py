"""New processes."""

import os
import subprocess
import sys
import tempfile

import pytest

_TEST = """
import numpy as np, lpctest
lpctest.independence_test(np.random.default_rng(0).normal(size=(150, 4)), np.arange(150) % 3)
"""
_SCREEN = """
import numpy as np, lpctest
rng = np.random.default_rng(0)
y = rng.choice(5, 700, p=[0.4, 0.3, 0.2, 0.07, 0.03])
lpctest.screen(rng.poisson(rng.lognormal(-1.5, 1.5, 600) * (1 + (y[:, None] == 1) * (np.arange(600) % 5 == 0))), y)
"""
CODE = {"scipy": "import scipy.stats", "import": "import lpctest", "warm": _TEST, "cold": _TEST, "cold_screen": _SCREEN}


@pytest.mark.parametrize("name", CODE)
def test_start(measure, tmp_path, name):
    is_cold = name.startswith("cold")

    def start():
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=tmp_path)} if is_cold else {}
        return subprocess.run([sys.executable, "-c", CODE[name]], env=os.environ | cache).returncode

    assert measure(start, 1 if is_cold else 7, warm_up=not is_cold) == 0
