"""Array types, and the decorator that compiles a kernel."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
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

    def compiled(function: _Function) -> _Function:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
        # Numba watches only the kernel's own file, and would run stale code after an upgrade that
        # changed a kernel or a constant that it uses from a file beside it.
        if hasattr(dispatcher, "_cache"):
            folder = Path(function.__code__.co_filename).parent
            dispatcher._cache._cache_file._source_stamp = _source_digest(folder)
        return cast("_Function", dispatcher)

    return compiled


@cache
def _source_digest(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(p.read_bytes() for p in sorted(folder.glob("*.py")))).digest()
