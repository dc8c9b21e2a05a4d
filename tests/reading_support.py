"""Shared by the tests of the readers and decoders."""

from collections import Counter
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec

from replay.readers.logs import read_logs
from replay.readers.options import ReadOptions
from schemas.model_file import load_model
from streams.intake.messages import decode_statuses, encode_statuses

MODEL = load_model(None)
LATEST = int(datetime(2025, 1, 1, tzinfo=UTC).timestamp())


class Result(NamedTuple):
    records: list[dict]
    rejects: list
    repaired: Counter
    warnings: list[str]

    @property
    def codes(self):
        return [(reject.position, reject.code) for reject in self.rejects]

    def column(self, name):
        return [record.get(name) for record in self.records]


def collect(batches, warnings=()):
    """Records as plain objects, after a check that every row is accounted for."""
    records, rejects, repaired = [], [], Counter()
    for parsed in batches:
        assert parsed.read == parsed.records.num_rows + len(parsed.rejects)
        parsed.records.validate(full=True)
        records += map(msgspec.json.decode, encode_statuses(parsed.records))
        rejects += parsed.rejects
        repaired += parsed.repaired
    return Result(records, rejects, repaired, list(warnings))


def read(*paths, model=MODEL, **options):
    warnings = []
    logs = read_logs(
        paths, ReadOptions(warn=warnings.append, **options), model=model, latest=LATEST
    )
    return collect(list(logs), warnings)


def decode(*messages, model=MODEL):
    values = [msgspec.json.encode(m) if isinstance(m, dict) else m for m in messages]
    parsed, _ = decode_statuses(values, "topic", range(len(values)), model=model, latest=LATEST)
    return collect([parsed])


def save(folder, content, name="log.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
