"""Arrays that the SIMD kernels can read four numbers at a time."""

import math

import numpy as np

_CACHE_LINE = 64  # bytes


def padded_size(count: int) -> int:
    """``count`` rounded up to a multiple of four. The SIMD kernels' arrays are padded with zeros to such a size."""
    return (count + 3) // 4 * 4


def aligned_zeros(*shape: int) -> np.ndarray:
    """A float64 array of zeros that starts on a cache line, so that no group of four lies across two lines."""
    size = math.prod(shape)
    buffer = np.zeros(size + _CACHE_LINE // 8)
    start = -buffer.ctypes.data % _CACHE_LINE // 8
    return buffer[start : start + size].reshape(shape)
