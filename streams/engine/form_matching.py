"""Matches two long lists of texts by the forms that they share, in little memory.

Forms are kept as 64-bit hashes alone. Among a million texts, fewer than one search in 100,000
finds a false pair.
"""

from array import array
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.arrays import Ints

Forms = Callable[[str], list[str]]
_Rows = NDArray[np.int32]

_AT_ONCE = 1 << 14
_NONE = np.iinfo(np.int32).max


def partners(
    few: pa.ChunkedArray, few_forms: Forms, many: pa.ChunkedArray, many_forms: Forms
) -> Iterator[tuple[str, str]]:
    """Each text that shares a form with any of the other list, and the first of those.

    The memory that it takes goes by `few`.
    """
    of_few, of_many = _first_rows(few, few_forms, many, many_forms)
    for own, other, rows in ((few, many, of_few), (many, few, of_many)):
        matched = np.flatnonzero(rows != _NONE)
        for first in range(0, len(matched), _AT_ONCE):
            some = matched[first : first + _AT_ONCE]
            texts = own.take(some).to_pylist(), other.take(rows[some]).to_pylist()
            yield from zip(*texts, strict=True)


def _first_rows(
    few: pa.ChunkedArray, few_forms: Forms, many: pa.ChunkedArray, many_forms: Forms
) -> tuple[_Rows, _Rows]:
    of_few, of_many = np.full(len(few), _NONE, np.int32), np.full(len(many), _NONE, np.int32)
    known, owners = _index(few, few_forms)
    if not len(known):
        return of_few, of_many
    sharers = np.full(len(known), _NONE, np.int32)  # at the first of equal hashes
    for hashes, rows in _hashed(many, many_forms):
        order = hashes.argsort()  # so that the search stays in the processor's cache
        hashes, rows = hashes[order], rows[order]
        places = known.searchsorted(hashes).clip(max=len(known) - 1)
        hit = known[places] == hashes
        np.minimum.at(of_many, rows[hit], owners[places[hit]])
        np.minimum.at(sharers, places[hit], rows[hit])
    for first in range(0, len(known), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        np.minimum.at(of_few, owners[some], sharers[known.searchsorted(known[some])])
    return of_few, of_many


def _index(texts: pa.ChunkedArray, forms: Forms) -> tuple[Ints, _Rows]:
    """All hashes in order, and the row of each. Of equal ones, the lowest row comes first."""
    hashes, rows = array("q"), array("i")
    for some, own in _hashed(texts, forms):
        hashes.frombytes(some.tobytes())
        rows.frombytes(own.tobytes())
    known = np.frombuffer(hashes, np.int64)
    owners = np.frombuffer(rows, np.int32)[known.argsort(kind="stable")]
    known.sort()
    return known, owners


def _hashed(texts: pa.ChunkedArray, forms: Forms) -> Iterator[tuple[Ints, _Rows]]:
    for first in range(0, len(texts), _AT_ONCE):
        hashes, counts = array("q"), []
        for own in map(forms, texts.slice(first, _AT_ONCE).to_pylist()):
            hashes.extend(map(hash, own))
            counts.append(len(own))
        rows = np.arange(first, first + len(counts), dtype=np.int32).repeat(counts)
        yield np.array(hashes, np.int64), rows
