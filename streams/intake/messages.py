"""Kafka messages to clean batches and inputs, and batches back to messages."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.arrays import Ints
from schemas.errors import InputError
from schemas.inputs import Refusal
from schemas.limits import MAX_MESSAGE_BYTES
from schemas.model import Model
from schemas.tables import STATUS
from streams.intake.cells import CellError
from streams.intake.clean import Cells, clean_statuses
from streams.intake.columns import column_of, join_columns
from streams.intake.fleet_inputs import FieldError, Input, build_input, flatten_input, refusal_of
from streams.intake.json_values import decode_each, decode_object
from streams.intake.parsed import NO_RECORDS, Origin, Parsed, make_reject
from streams.intake.readings import READINGS, map_column, map_parts

__all__ = ["decode_input", "decode_statuses", "encode_statuses", "make_reject"]

_FIELDS = tuple(STATUS.names)
_GROUP = 1500  # messages whose Python objects fit in the processor's cache together

# Any type is let in, so that a wrong one costs its field and not the message.
_Message = msgspec.defstruct(
    "_Message", [(name, Any, None) for name in _FIELDS], gc=False, omit_defaults=True
)


def decode_statuses(
    values: Sequence[bytes | None] | pa.Array,
    source: str,
    offsets: Sequence[int] | Ints,
    *,
    model: Model,
    latest: int,
) -> tuple[Parsed, Ints]:
    """Turn each message into one record or one reject; also give each record's index in `values`.

    Never raises for what a message holds. `latest` is the newest acceptable time, in seconds.
    """
    messages = values if isinstance(values, pa.Array) else pa.array(values, pa.large_binary())
    messages = messages.fill_null(b"") if messages.null_count else messages
    columns, faults = _decode_columns(messages)
    rejects = [
        make_reject(source, int(offsets[index]), fault.code, str(fault), messages[index].as_py())
        for index, fault in sorted(faults.items())
    ]
    indexes = np.delete(np.arange(len(messages)), list(faults))
    if not len(indexes):
        return Parsed(NO_RECORDS, rejects, Counter(), len(messages)), indexes
    fields = {name: Cells(column, name) for name, column in columns.items()}

    def locate(rows: Sequence[int]) -> list[tuple[int, bytes]]:
        return [(int(offsets[at]), messages[at].as_py()) for at in indexes[list(rows)].tolist()]

    origin = Origin(source, locate, "offset")
    parsed, kept = clean_statuses(fields, origin, model=model, latest=latest)
    return parsed._replace(rejects=rejects + parsed.rejects, read=len(messages)), indexes[kept]


def decode_input(
    kind: type[Input],
    value: bytes | None,
    *,
    model: Model | None = None,
    on_doubt: Callable[[Refusal], None] = lambda _: None,
) -> Input:
    """A truck, contract, stop or replacement. Raises InputError, naming the field, if unusable.

    With a model, its components, modes and regions are matched in any letter case, and checked.
    `on_doubt` is told if a truck's advice may be wrong for what could not be read.
    """
    cells: dict[str, str | None] = {}

    def note(error: FieldError) -> None:
        if refusal := refusal_of(kind, cells, error, model):
            on_doubt(refusal)

    try:
        cells = flatten_input(decode_object(value or b"", MAX_MESSAGE_BYTES))
        return build_input(kind, cells, model=model, on_doubtful=note)
    except (CellError, FieldError) as error:
        if isinstance(error, FieldError):
            note(error)
        raise InputError(str(error)) from None


def encode_statuses(batch: pa.RecordBatch) -> list[bytes]:
    """One JSON message for each record of a clean batch, without its missing fields."""
    encode = msgspec.json.Encoder().encode
    messages: list[bytes] = []
    for start in range(0, batch.num_rows, _GROUP):
        group = batch.slice(start, _GROUP)
        messages += map(encode, map(_Message, *(_python_values(group, name) for name in _FIELDS)))
    return messages


def _decode_columns(messages: pa.Array) -> tuple[dict[str, pa.Array], dict[int, CellError]]:
    """A row for each message that is a JSON object, in their order, and the others' faults."""
    from streams.intake.scanner import scan  # here, so that senders load no numba

    plain, scanned, readings = scan(messages)
    parts, maps = {name: [column] for name, column in scanned.items()}, [readings]
    others, faults = np.flatnonzero(~plain).tolist(), {}
    for start in range(0, len(others), _GROUP):
        group = others[start : start + _GROUP]
        objects, failed = decode_each(messages.take(group).to_pylist(), _Message, MAX_MESSAGE_BYTES)
        faults.update({group[index]: fault for index, fault in failed.items()})
        cells = list(chain.from_iterable(map(msgspec.structs.astuple, objects)))
        for place, name in enumerate(_FIELDS):
            if name == READINGS:
                maps.append(map_parts(cells[place :: len(_FIELDS)]))
            else:
                parts[name].append(column_of(cells[place :: len(_FIELDS)]))
    columns = {name: join_columns(column) for name, column in parts.items()}
    columns[READINGS] = map_column(*maps)
    if decoded := [index for index in others if index not in faults]:
        order = np.concatenate([np.flatnonzero(plain), decoded]).argsort()
        columns = {name: column.take(order) for name, column in columns.items()}
    return columns, faults


def _python_values(batch: pa.RecordBatch, name: str) -> Sequence[object]:
    if name not in batch.schema.names:
        return [None] * batch.num_rows
    column = batch[name]
    if name == READINGS:
        return [entries and dict(entries) for entries in column.to_pylist()]
    if name == "time":
        text = column.cast(pa.timestamp("us")).cast(pa.string())
        text = pc.binary_replace_slice(pc.replace_substring(text, ".000000", ""), 10, 11, "T")
        column = pc.binary_join_element_wise(text, "Z", "")
    elif pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return list(column.to_pylist())
