"""Pad and align plain arrays, on their way into a kernel that loads 16 numbers at a time."""

import math

import numpy as np

from lpctest.arrays import Array
from lpctest.kernels.simd.lanes import LANES

_CACHE_LINE = 64  # bytes


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def with_zeros(values: Array, length: int | None = None) -> Array:
    """C-contiguous, with zeros after the last axis: up to this length, or else up to whole vectors."""
    length = length or padded(values.shape[-1])
    if length == values.shape[-1]:
        return np.ascontiguousarray(values)
    longer = np.zeros((*values.shape[:-1], length), values.dtype)
    longer[..., : values.shape[-1]] = values
    return longer


def aligned_empty(*shape: int, dtype: type = np.float64) -> Array:
    """An array that starts on a cache line, so that no vector load straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(n_bytes + _CACHE_LINE, np.uint8)
    start = -buffer.__array_interface__["data"][0] % _CACHE_LINE
    return buffer[start : start + n_bytes].view(dtype).reshape(shape)
