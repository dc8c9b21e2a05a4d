"""The partition of every VIN in a batch."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.arrays import Ints, kernel
from streams.engine.text_index import buffers_of

_MIX = 0x5BD1E995
_SEED = 0x9747B28C
_BITS = 0xFFFFFFFF


def partitions_of(vins: pa.Array, count: int) -> Ints:
    """What `partition_for` gives for each VIN, without a Python call for each."""
    if pa.types.is_dictionary(vins.type):
        by_row: Ints = partitions_of(vins.dictionary, count)[vins.indices.to_numpy()]
        return by_row
    partitions = np.empty(len(vins), np.int64)
    _murmur2(*buffers_of(vins), count, partitions)
    return partitions


@kernel()
def _murmur2(starts: NDArray[np.int32], text: NDArray[np.uint8], count: int, out: Ints) -> None:
    for row in range(len(out)):
        at, end = np.int64(starts[row]), np.int64(starts[row + 1])
        mixed = _SEED ^ (end - at)
        while at < end:
            width = min(4, int(end - at))
            word = np.int64(0)
            for byte in range(width):
                word |= np.int64(text[at + byte]) << 8 * byte
            if width == 4:
                word = word * _MIX & _BITS
                word = (word ^ word >> 24) * _MIX & _BITS
                mixed = (mixed * _MIX & _BITS) ^ word
            else:
                mixed = (mixed ^ word) * _MIX & _BITS
            at += 4
        mixed = (mixed ^ mixed >> 13) * _MIX & _BITS
        out[row] = ((mixed ^ mixed >> 15) & 0x7FFFFFFF) % count
