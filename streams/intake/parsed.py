"""What every reader and decoder returns: clean records, rejects and a count of repairs."""

from base64 import b64encode
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from decision.arrays import Bools
from schemas.limits import MAX_MESSAGE_BYTES
from schemas.outputs import Reject
from schemas.tables import STATUS

NO_RECORDS = pa.record_batch(
    [pa.nulls(0, STATUS.field(name).type) for name in ("vin", "time")], names=["vin", "time"]
)


class Parsed(NamedTuple):
    """`read` rows came in, and each is now in `records` (a clean STATUS batch) or in `rejects`.

    `repaired` counts, by fixed code, the fields of the kept records that were dropped or mended.
    """

    records: pa.RecordBatch
    rejects: list[Reject]
    repaired: Counter[str]
    read: int


class Origin(NamedTuple):
    """Where a batch came from. `locate` gives the position and original bytes of some rows."""

    source: str
    locate: Callable[[Sequence[int]], list[tuple[int, bytes]]]
    counted_in: str = "line"

    def place(self, row: int) -> str:
        return f"{self.source} {self.counted_in} {self.locate([row])[0][0]}"


def make_reject(
    source: str, position: int | str, code: str, reason: str, raw: bytes, vin: str | None = None
) -> Reject:
    """A reject that can always be stored and sent: valid text, and `raw` cut at the size limit."""
    if len(raw) > MAX_MESSAGE_BYTES:
        reason = f"{reason} (only the first {MAX_MESSAGE_BYTES:,} bytes are kept)"
        raw = raw[:MAX_MESSAGE_BYTES]
    text = raw.decode(errors="replace")
    return Reject(
        source=valid_text(source),
        position=str(position),
        code=code,
        reason=valid_text(reason),
        raw=text,
        raw_base64=None if text.encode() == raw else b64encode(raw).decode(),
        vin=vin and valid_text(vin),
    )


def reject_rows(
    records: pa.RecordBatch, mask: Bools, source: str, code: str, reason: str
) -> list[Reject]:
    """Rejects for clean records that are refused later. Their position is their time."""
    rejects = []
    for row in records.take(np.flatnonzero(mask)).to_pylist(maps_as_pydicts="lossy"):
        raw = msgspec.json.encode({name: value for name, value in row.items() if value is not None})
        rejects.append(make_reject(source, row["time"].isoformat(), code, reason, raw, row["vin"]))
    return rejects


def valid_text(text: str) -> str:
    """Spell out lone surrogates, which file names and JSON escapes can hold but UTF-8 cannot."""
    return text.encode(errors="backslashreplace").decode()
