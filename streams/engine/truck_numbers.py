"""The number of each VIN, by which all the engine's arrays know its truck."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streams.engine.columns import encoded
from streams.engine.text_index import TextIndex


class TruckNumbers:
    """A truck keeps its number for good, since the number says which block stores it.

    `vins` has None for a hole. New trucks fill those in `free`, of which no saved block knows.
    """

    def __init__(self) -> None:
        self.vins: list[str | None] = []
        self.by_vin: dict[str, int] = {}
        self.free: list[int] = []
        self.added: list[int] = []  # since the owner last emptied this
        self._array: pa.Array | None = None
        self._index, self._unindexed = _no_index(), 0

    def array(self) -> pa.Array:
        if self._array is None:
            self._array = pa.array(self.vins, pa.string())
        return self._array

    def place(self, vin: str, truck: int) -> None:
        """Give a VIN this number, which must be a hole or past the end."""
        self.vins.extend([None] * (truck + 1 - len(self.vins)))
        self.vins[truck], self.by_vin[vin] = vin, truck
        self._array = None
        self._unindexed += 1

    def remove(self, vin: str) -> None:
        self.vins[self.by_vin.pop(vin)], self._array = None, None
        self._index, self._unindexed = _no_index(), len(self.vins)

    def of(self, vins: Iterable[str]) -> list[int]:
        """The trucks' numbers, adding those that are new."""
        numbers = []
        for vin in vins:
            if vin not in self.by_vin:
                self.added.append(self.free.pop() if self.free else len(self.vins))
                self.place(vin, self.added[-1])
            numbers.append(self.by_vin[vin])
        return numbers

    def of_column(self, column: pa.Array) -> NDArray[np.int32]:
        """The same for a column, with no Python for each known truck."""
        column = encoded(column)
        indices, names = column.indices.to_numpy(), column.dictionary
        # A new index for each new truck would be too dear, so the latest ones go by `of`.
        if self._unindexed > len(self.vins) // 4:
            self._index, self._unindexed = TextIndex(self.array()), 0
        table = self._index.find(names)
        if (table < 0).any():
            # A dictionary may name trucks whose rows were filtered out.
            used = np.zeros(len(table), np.bool_)
            used[indices] = True
            new, unindexed = np.flatnonzero(used & (table < 0)), self._unindexed
            table[new] = self.of(names.take(new).to_pylist())
            self._unindexed = unindexed + len(new)
        numbers: NDArray[np.int32] = table.take(indices)
        return numbers


def _no_index() -> TextIndex:
    return TextIndex(pa.array([], pa.string()))
