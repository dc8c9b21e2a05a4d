"""The stored forms of the ages: some trucks' state, and a chunk of one truck's folded entries."""

import struct
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.layout import Bytes
from decision.arrays import Floats, Ints
from schemas.errors import InputError

# The version, the trucks, the width of their totals and the windows' bytes. Then comes zstd, and
# last a CRC-32, since the kernels trust what they read.
_HEADER, _CRC = struct.Struct("<BIIQ"), struct.Struct("<I")
_CHUNK_HEADER = struct.Struct("<Bq")  # the version, and the horizon from which the entries run
_CODEC = pa.Codec("zstd", compression_level=1)
_BLANK_HEAD = layout.BLANK_HEAD[layout.SAVED_HEADS]


class Saved(NamedTuple):
    """Some trucks' state. The totals of one that has had no record are not to be read."""

    heads: Ints  # the saved columns
    totals: Floats
    lengths: Ints
    windows: Bytes  # packed, one after another


def dump(saved: Saved) -> bytes:
    numbers = _by_byte(np.column_stack([saved.heads, saved.lengths]), "<i8")
    parts = numbers + _by_byte(saved.totals, "<f8"), saved.windows.tobytes()
    data = _HEADER.pack(layout.VERSION, *saved.totals.shape, len(saved.windows))
    # As two frames, since they have nothing in common.
    data += b"".join(_CODEC.compress(part, asbytes=True) for part in parts)
    return data + _CRC.pack(zlib.crc32(data))


def load(data: bytes) -> Saved:
    """Raises InputError if the data is damaged or of another version."""
    body = data[: -_CRC.size]
    if len(body) < _HEADER.size or _CRC.pack(zlib.crc32(body)) != data[-_CRC.size :]:
        raise InputError("the saved ages are damaged: their checksum does not match")
    version, trucks, width, size = _HEADER.unpack_from(body)
    if version != layout.VERSION:
        raise InputError(f"the saved ages have version {version}, and not {layout.VERSION}")
    columns = len(_BLANK_HEAD) + 1
    ends = 8 * trucks * columns, 8 * trucks * (columns + width)
    plain = _CODEC.decompress(body[_HEADER.size :], ends[1] + size, asbytes=True)
    numbers, totals, windows = np.split(np.frombuffer(bytearray(plain), np.uint8), ends)
    heads = _from_bytes(numbers, "<i8", trucks, columns)
    lengths = heads[:, -1].copy()
    return Saved(heads[:, :-1], _from_bytes(totals, "<f8", trucks, width), lengths, windows)


def blanked(data: bytes, position: int) -> bytes:
    """What `FleetAges.pack` gave, with nothing left of the truck at this position."""
    heads, totals, lengths, windows = load(data)
    begins = lengths[:position].sum()
    windows = np.delete(windows, slice(begins, begins + lengths[position]))
    heads[position], totals[position], lengths[position] = _BLANK_HEAD, 0, 0
    return dump(Saved(heads, totals, lengths, windows))


def chunk_of(since: int, entries: bytes) -> bytes:
    return _CHUNK_HEADER.pack(layout.VERSION, since) + entries


def joined(chunks: Iterable[bytes]) -> Bytes:
    """The packed entries of one truck's chunks, less the chunks that later ones replace.

    Chunks that cannot be read are left out.
    """
    standing: list[tuple[int, bytes]] = []
    for chunk in chunks:
        if len(chunk) >= _CHUNK_HEADER.size and chunk[0] == layout.VERSION:
            _, since = _CHUNK_HEADER.unpack_from(chunk)
            while standing and standing[-1][0] >= since:
                standing.pop()
            standing.append((since, chunk[_CHUNK_HEADER.size :]))
    return np.frombuffer(bytearray().join(entries for _, entries in standing), np.uint8)


def _by_byte(array: NDArray[Any], dtype: str) -> bytes:
    """Each column's first bytes, then its second bytes, and so on, which compresses far better."""
    return np.ascontiguousarray(array, dtype).view(np.uint8).T.tobytes()


def _from_bytes(data: Bytes, dtype: str, rows: int, columns: int) -> NDArray[Any]:
    return data.reshape(8 * columns, rows).T.copy().view(dtype)
