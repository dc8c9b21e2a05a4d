"""A hash table of texts that outlasts a call. Arrow's would hash a whole fleet for each batch."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.arrays import kernel

Int32s = NDArray[np.int32]
Texts = tuple[Int32s, NDArray[np.uint8]]


class TextIndex:
    """Finds texts in a string array. Nulls and empty texts are never found."""

    def __init__(self, texts: pa.Array) -> None:
        self._known = buffers_of(texts)
        self._slots = np.full(4 << len(texts).bit_length(), -1, np.int32)
        _probe(self._slots, self._known, self._known, True)

    def find(self, texts: pa.Array) -> Int32s:
        """The position of each text, or -1."""
        return _probe(self._slots, self._known, buffers_of(texts), False)


def buffers_of(texts: pa.Array) -> Texts:
    """The bounds and the bytes of a string array, for a kernel."""
    if not len(texts):
        return np.zeros(1, np.int32), np.empty(0, np.uint8)
    texts = texts.cast(pa.string())
    _, bounds, data = texts.buffers()
    ends = np.frombuffer(bounds, np.int32, len(texts) + 1, 4 * texts.offset)
    # Copies, since a kernel would be compiled once more for buffers that are read-only.
    return ends - ends[0], np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]].copy()


@kernel()
def _probe(slots: Int32s, known: Texts, wanted: Texts, insert: bool) -> Int32s:
    (known_ends, known_bytes), (ends, data) = known, wanted
    found = np.full(len(ends) - 1, -1, np.int32)
    homes = np.empty(len(found), np.int64)
    for row in range(len(found)):
        mixed = 0
        for byte in data[ends[row] : ends[row + 1]]:
            mixed = (mixed ^ byte) * 16777619 & 0xFFFFFFFF  # FNV-1a
        homes[row] = (mixed ^ mixed >> 15) & len(slots) - 1
    firsts = slots[homes]  # in a pass of their own, so that the waits for memory overlap
    for row in range(len(found)):
        start, size, slot = ends[row], ends[row + 1] - ends[row], homes[row]
        other = slots[slot] if insert else firsts[row]
        while size and other >= 0:
            first, differs = known_ends[other], known_ends[other + 1] - known_ends[other] != size
            for byte in range(0 if differs else size):
                differs |= known_bytes[np.uint64(first + byte)] != data[np.uint64(start + byte)]
            if not differs:
                found[row] = other
                break
            slot = slot + 1 & len(slots) - 1
            other = slots[slot]
        if insert and size and found[row] < 0:
            slots[slot] = row
    return found
