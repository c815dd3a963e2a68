"""The margins of the sparse law, which `kernels/laws/sparse.py` computes as docs/mathematics.md says."""

import math

import numpy as np

from lpctest.arrays import Floats
from lpctest.inference.null import tuning


def with_margins(logs: Floats, stored: Floats) -> Floats:
    """Raise log p-values where the law can be too small: where few rows are stored, and far out."""
    few_stored = np.log1p(tuning.FEW_STORED_GAIN / (stored**2 + tuning.FEW_STORED_OFFSET))
    few_stored *= np.minimum(logs / math.log(tuning.FEW_STORED_FROM), 1)
    far = math.log(tuning.FAR_MARGIN) * np.clip(logs / math.log(tuning.FAR_FROM) - 1, 0, 1)
    remote = tuning.REMOTE_SHRINKAGE * np.maximum(math.log(tuning.REMOTE_FROM) - logs, 0)
    return np.asarray(logs + few_stored + far + remote)
