"""The scanner may decline a message, but what it accepts it reads as a JSON decoder does."""

import json
import random

import pyarrow as pa
import pytest

from schemas.limits import MAX_MESSAGE_BYTES
from streams.intake.readings import map_column
from streams.intake.scanner import scan
from tests.reading_support import decode

FULL = {
    **{"vin": "TRUCK1", "time": "2024-03-14T15:09:26Z", "trigger": "", "region": None},
    **{"lat": 51.123451232910156, "lon": -5e-07, "oil_temp_c": 0, "engine_hours": 7},
    **{"readings": {"copper": 2, "iron": -1.125}, "other": True, "more": "x", "n": 1.5},
}
FORMS = [
    json.dumps(FULL).encode(),
    json.dumps(FULL, separators=(",", ":")).encode(),
    json.dumps(FULL, indent="\t").encode() + b"\r\n",
    b'{"readings":{},"lat":1E+2,"x":false}',
]


def scanned(messages):
    plain, columns, readings = scan(pa.array(messages, pa.large_binary()))
    rows = {name: column.to_pylist() for name, column in columns.items()}
    rows["readings"] = [dict(entries or ()) for entries in map_column(readings).to_pylist()]
    found = [dict(zip(rows, values, strict=True)) for values in zip(*rows.values(), strict=True)]
    return list(zip((m for m, ok in zip(messages, plain, strict=True) if ok), found, strict=True))


def assert_read_as_json(pairs):
    for message, fields in pairs:
        value = json.loads(message, parse_int=float, parse_constant=pytest.fail)
        value["readings"] = value.get("readings") or {}
        assert fields == {name: value.get(name) for name in fields}, message


def test_the_usual_forms_are_plain():
    pairs = scanned(FORMS)
    assert len(pairs) == len(FORMS)
    assert_read_as_json(pairs)


@pytest.mark.parametrize(
    "body",
    [
        *('"lat":01', '"lat":1.', '"lat":.5', '"lat":-', '"lat":1e', '"lat":1e999', '"lat":NaN'),
        *('"lat":"1"', '"lat":true', '"vin":1', '"vin":"a\\"b"', '"vin":"é"', '"vin":"a\nb"'),
        *('"lat":1,', '"lat":1,"lat":2', '"lat" 1', '"lat":1}{"lat":2', '"x":[1]', '"x":nul'),
        *('"readings":{"a":1,"a":2}', '"readings":{"a":"1"}', '"readings":{"a":1,}', '"vin":"a'),
        pytest.param(f'"vin":"{"a" * MAX_MESSAGE_BYTES}"', id="too long"),
    ],
)
def test_anything_else_is_declined_and_leaves_no_trace(body):
    pairs = scanned([FORMS[0], b'{"profile":"p",%s}' % body.encode(), FORMS[3]])
    assert [message for message, _ in pairs] == [FORMS[0], FORMS[3]]
    assert_read_as_json(pairs)


def test_damaged_messages_are_declined_or_read_rightly():
    rng, messages = random.Random(1), []
    for _ in range(50_000):
        message = bytearray(rng.choice(FORMS))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(message) + 1)
            put = bytes(rng.choices(b'"\\{}[]:, \n\0-+.eE019nul\xff', k=rng.randint(0, 1)))
            message[at : at + rng.choice([0, 1, 1, 9, 999])] = put
        messages.append(bytes(message))
    pairs = scanned(messages)
    assert 1000 < len(pairs) < len(messages) / 2
    assert_read_as_json(pairs)


def test_plain_and_other_messages_keep_their_order_and_their_readings():
    bare = {"time": "2024-03-14T15:09:26Z"}
    sent = [bare | {"vin": f"T{n}", "readings": {"iron": n + 0.125}} for n in range(6)]
    odd = [one | {"extra": [1]} if n % 2 else one for n, one in enumerate(sent)]
    odd[3] = odd[3] | {"readings": {"iron": "3.125"}}
    result = decode(*odd[:2], b"{", *odd[2:])
    assert (result.records, len(result.rejects)) == (sent, 1)


@pytest.mark.parametrize("most_digits", [14, 18])
def test_numbers_are_read_to_the_last_bit(most_digits):
    rng, texts = random.Random(2), ["0", "-0.0", "null"]
    for _ in range(20_000):
        digits = str(rng.randrange(10 ** rng.randint(1, most_digits)))
        point = rng.randint(1, len(digits))
        texts.append(f"{rng.choice(['', '-'])}{digits[:point]}.{digits[point:]}".rstrip("."))
    pairs = scanned([b'{"lat":%s}' % text.encode() for text in texts])
    assert len(pairs) == len(texts)
    assert_read_as_json(pairs)
