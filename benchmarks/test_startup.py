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
CODE = {"scipy": "import scipy.stats", "import": "import lpctest", "warm": _TEST, "cold": _TEST}


@pytest.mark.parametrize("name", CODE)
def test_start(measure, tmp_path, name):
    def start():
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=tmp_path)} if name == "cold" else {}
        return subprocess.run([sys.executable, "-c", CODE[name]], env=os.environ | cache).returncode

    assert measure(start, 2 if name == "cold" else 7, warm_up=name != "cold") == 0
