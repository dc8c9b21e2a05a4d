"""Numba's disk cache, with a stamp of all that a kernel depends on in its file names.

Numba compiles constants, column numbers and called kernels into the machine code, but checks only
the kernel's own file for changes. The stamp covers that file, every module of the project that it
imports, directly or not, the compiler's options and the versions of the libraries.

The stamp is in the names, so that a stale file is never opened. Inside the index it would come too
late: numba unpickles the argument types first, which fails once one is renamed, and it writes a
new index before it overwrites the old machine code.

All use of numba's caching internals is in this module.
"""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache

PROJECT_PACKAGES = ("schemas", "decision", "streams", "replay", "fleetwear")

# Parsing whole files with `ast` would add tens of milliseconds to every start.
_IMPORT = re.compile(r"\n[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*|.*)")
_IMPORTED_NAME = re.compile(r"([\w.*]+)(?:\s+as\s+\w+)?")
_COMMENT = re.compile("#.*")


def cached_kernel(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """A numba dispatcher for `function`, which loads and saves its code under the present stamp."""
    dispatcher = numba.njit(nogil=True, **options)(function)
    if not numba.config.DISABLE_JIT:
        versions = np.__version__, numba.__version__, llvmlite.__version__
        sources = _source_digest(function.__module__, function.__code__.co_filename)
        text = json.dumps([sources, versions, options], sort_keys=True, default=sorted)
        dispatcher._cache = _StampedCache(function, hashlib.sha256(text.encode()).hexdigest()[:16])
    return dispatcher


def source_files(module: str, path: Path) -> set[Path]:
    """The module's file, and those that it imports from the project or from its own package.

    Imports count at any depth, and inside functions too.
    """
    packages = frozenset([*PROJECT_PACKAGES, module.partition(".")[0]])
    found, waiting = {path}, [(module, path)]
    while waiting:
        for name, file in _imports(*waiting.pop(), packages):
            if file not in found:
                found.add(file)
                waiting.append((name, file))
    return found


class _StampedNames(CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        self.stamp = stamp
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        base = super().get_filename_base(fullname, abiflags)  # module.function-line.py311
        self.any_stamp = re.sub(r"-\d+(?=\.py\w+$)", "-*", base) + ".*nb[ic]"
        return f"{base}.{self.stamp}"


class _StampedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        self._impl_class = lambda function: _StampedNames(function, stamp)
        super().__init__(function)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save newly compiled code, and delete this kernel's files with other stamps."""
        super().save_overload(sig, data)
        for path in Path(self.cache_path).glob(self._impl.any_stamp):
            if self._impl.stamp not in path.name:
                with suppress(OSError):
                    path.unlink()


@cache
def _source_digest(module: str, filename: str) -> str:
    files = sorted(source_files(module, Path(filename)))
    return hashlib.sha256("\0".join(map(_source, files)).encode()).hexdigest()


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@cache
def _imports(module: str, path: Path, packages: frozenset[str]) -> list[tuple[str, Path]]:
    """The modules of these packages that a file imports, each with its file."""
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    found = []
    for origin, listed in _IMPORT.findall(_COMMENT.sub("", "\n" + _source(path))):
        origin = resolve_name(origin, package) if origin.startswith(".") else origin
        for item in _IMPORTED_NAME.findall(listed):
            name = f"{origin}.{item}" if origin else item
            if name.partition(".")[0] in packages:
                # `from a import b` takes either the module a.b or a name in a.
                if origin and not (_is_package(origin) and _module_files(name)):
                    name = origin
                found += [(name, file) for file in _module_files(name)]
    return found


@cache
def _is_package(module: str) -> bool:
    return all(file.stem == "__init__" for file in _module_files(module))


@cache
def _module_files(module: str) -> list[Path]:
    """Found without importing. A package's stub counts, since its names load lazily from there."""
    top, *parts = module.split(".")
    spec = find_spec(top)
    if spec is None or not spec.submodule_search_locations:
        return []
    base = Path(spec.submodule_search_locations[0], *parts)
    files = base.with_suffix(".py"), base / "__init__.py", base / "__init__.pyi"
    return [file for file in files if file.is_file()]
