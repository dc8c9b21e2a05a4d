"""Arrays that take memory only where they have been written, and give it back when dropped.

NumPy's come from malloc, which keeps freed blocks of up to 32 MB in the process.
"""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_SMALL, _HUGE = 1 << 16, 1 << 25


def reserve(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array of zeros."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALL:
        return np.zeros(shape, dtype)
    mapped = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    if size >= _HUGE and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):  # a kernel may have no huge pages
            mapped.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(mapped, dtype).reshape(shape)


def resized(array: NDArray[Any], kept: int, length: int) -> NDArray[Any]:
    """An array of this length that begins with the first `kept` rows of `array`."""
    longer = reserve((length, *array.shape[1:]), array.dtype)
    longer[:kept] = array[:kept]
    return longer
