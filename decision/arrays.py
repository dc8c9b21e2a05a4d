"""Array types, and the decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Compile with numba, keeping the function's type. Kernels are cached and release the GIL."""
    import numba  # here, so that the array types cost no numba import

    return cast("Callable[[_Function], _Function]", numba.njit(cache=True, nogil=True, **options))
