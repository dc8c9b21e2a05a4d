"""The engine's own index of VINs, against Arrow's `index_in` in its place.

A ratio above 1 means that the engine takes in a worker's batches faster with its own.
"""

from time import process_time
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import Figure
from schemas.model_file import load_model
from schemas.tables import TIME
from streams.engine.engine import Engine
from streams.engine.text_index import TextIndex

_BATCH = 16_384
_START_US = 1_700_000_000_000_000


class _ArrowIndex:
    def __init__(self, texts: pa.Array) -> None:
        self._texts = texts

    def find(self, texts: pa.Array) -> np.ndarray:
        return pc.index_in(texts, self._texts).fill_null(-1).to_numpy().copy()


def run(quick: bool = False) -> list[Figure]:
    figures = []
    for trucks in (100,) if quick else (2000, 35_000, 200_000):
        turns = [[_batch_s(kind, trucks) for kind in (TextIndex, _ArrowIndex)] for _ in range(3)]
        own, arrows = np.min(turns, axis=0)
        detail = f"{own * 1e3:.1f} ms against {arrows * 1e3:.1f} ms for {_BATCH:,} records"
        figures.append(Figure(f"{trucks:,} trucks in one engine", arrows / own, detail=detail))
    return figures


def _batch_s(index: type, trucks: int) -> float:
    """The median CPU time of a batch, once all trucks are known."""
    vins, times = pa.array([f"SIM{truck:014}" for truck in range(trucks)]), []
    with patch("streams.engine.truck_numbers.TextIndex", index):
        engine = Engine(load_model())
        for rows in (np.arange(trucks), *np.arange(20 * _BATCH).reshape(20, -1)):
            moments = pa.array(_START_US + rows // trucks * 60_000_000, TIME)
            batch = pa.record_batch({"vin": vins.take(rows % trucks), "time": moments})
            start = process_time()
            engine.add_records(batch)
            times.append(process_time() - start)
    if len(engine) != trucks:
        raise AssertionError("the index has taken one truck for another")
    return float(np.median(times))
