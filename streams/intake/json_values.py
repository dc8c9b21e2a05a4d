"""JSON decoding within the limits on size and nesting."""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from schemas.limits import MAX_NESTING
from streams.intake.cells import CellError

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DECODE_ERRORS = (msgspec.DecodeError, UnicodeError, RecursionError)


def decode_json(data: bytes, max_bytes: int) -> Any:
    """Any JSON value. Raises CellError with the code too_large, too_deep or bad_json."""
    _check_limits(data, max_bytes)
    try:
        return msgspec.json.decode(data)
    except _DECODE_ERRORS as error:
        try:
            # Slower, but it takes the NaN and Infinity that Python programs write, and a BOM.
            return json.loads(data.decode("utf-8-sig"))
        except ValueError:
            problem = "not UTF-8" if isinstance(error, UnicodeError) else str(error)
            problem = problem.removeprefix("JSON is malformed: ") if data.strip() else "it is empty"
            raise CellError("bad_json", "", f"not valid JSON: {problem}") from None


def decode_object(data: bytes, max_bytes: int) -> dict[str, Any]:
    value = decode_json(data, max_bytes)
    if not isinstance(value, dict):
        raise CellError("bad_json", "", "not a JSON object")
    return value


def decode_each(
    messages: Sequence[bytes], kind: type[Any], max_bytes: int
) -> tuple[list[Any], dict[int, CellError]]:
    """The messages that are one JSON object each, as `kind`, and the others' faults by index."""
    faults = {}
    for index in _suspects(messages, max_bytes):
        try:
            _check_limits(messages[index], max_bytes)
        except CellError as error:
            faults[index] = error
    indexes: Sequence[int] = range(len(messages))
    if faults:
        indexes = [index for index in indexes if index not in faults]
    decode: Callable[[bytes], Any] = msgspec.json.Decoder(kind).decode
    remaining = iter([messages[index] for index in indexes] if faults else messages)
    objects: list[Any] = []
    failed = 0
    while True:
        try:
            objects.extend(map(decode, remaining))  # keeps what came before a failure
            return objects, faults
        except _DECODE_ERRORS:
            index = indexes[len(objects) + failed]
        try:
            value = decode_object(messages[index], max_bytes)
            if kind is not dict:
                value = kind(**{name: value.get(name) for name in kind.__struct_fields__})
            objects.append(value)
        except CellError as error:
            faults[index] = error.with_traceback(None)
            failed += 1


def _suspects(messages: Sequence[bytes], max_bytes: int) -> list[int]:
    """The messages that are too long, or have enough opening brackets to be too deep."""
    sizes = np.fromiter(map(len, messages), np.int64, len(messages))
    data = np.frombuffer(b"".join(messages), np.uint8)
    openings = np.flatnonzero((data | 0x20) == ord("{"))  # "[" differs in that one bit
    counts = np.diff(np.searchsorted(openings, np.cumsum(sizes)), prepend=0)
    return list(np.flatnonzero((sizes > max_bytes) | (counts > MAX_NESTING)).tolist())


def _check_limits(data: bytes, max_bytes: int) -> None:
    if len(data) > max_bytes:
        raise CellError("too_large", "", f"longer than the limit of {max_bytes:,} bytes")
    if data.count(b"{") + data.count(b"[") > MAX_NESTING:
        brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, _NOT_BRACKETS), np.uint8)
        steps = np.where((brackets | 0x20) == ord("{"), np.int8(1), np.int8(-1))
        if np.cumsum(steps, dtype=np.int32).max(initial=0) > MAX_NESTING:
            raise CellError("too_deep", "", f"nested deeper than the limit of {MAX_NESTING} levels")
