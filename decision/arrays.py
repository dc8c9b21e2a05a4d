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
    """Compile a function with `numba.njit` and these options, keeping its type.

    The kernel releases the GIL. Its machine code is cached on disk, until its module or anything
    that the module imports from the project changes. Use this for every kernel: numba's own
    `cache=True` watches one file only.
    """
    # Here, so that the array types cost no numba import.
    from decision.kernel_cache import cached_kernel

    def compiled(function: _Function) -> _Function:
        return cast("_Function", cached_kernel(function, options))

    return compiled
