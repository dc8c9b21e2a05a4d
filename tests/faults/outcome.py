"""What a run leaves in the store and the topics, and when that is exact."""

import json
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from tests.streams.worker.fleets import VIEWS, assert_same, close


class Outcome(NamedTuple):
    views: dict
    alerts: dict  # by id and revision
    decisions: dict
    losses: list  # their names
    rejects: int
    rejects_sent: int


@dataclass
class Expected:
    """How a run must differ from an undisturbed one."""

    rejects: int = 0
    rejects_sent: int = 0
    losses: list = field(default_factory=list)
    lost_records: set = field(default_factory=set)  # each as its `identity`
    doubted: set = field(default_factory=set)  # the trucks that the losses concern
    replayed: dict = field(default_factory=dict)  # the revision of each adopted decision
    live_from: date = date.min


def identity(status):
    message = json.loads(status)
    return message["vin"], datetime.fromisoformat(message["time"])


def identities(records):
    return list(zip(records["vin"].to_pylist(), records["time"].to_pylist(), strict=True))


def views_of(store, names=tuple(VIEWS)):
    """In one query, since opening DuckDB takes longer than the rest."""
    lists = [f"ARRAY(SELECT v FROM {name} v ORDER BY v) AS {name}" for name in names]
    row = store.query(f"SELECT {', '.join(lists)}")
    return {name: pa.Table.from_struct_array(row[name][0].values) for name in names}


def outcome_of(workers):
    """Of a `Cluster` or a `Deployment` that has stopped."""
    store, topics = workers.store, workers.topics
    views = views_of(store, (*VIEWS, "rejects"))
    alerts, decisions = (
        _by_revision(workers.messages(t)) for t in (topics.alerts, topics.decisions)
    )
    losses = sorted(loss.name for loss in store.log.read().losses)
    rejects = len(views.pop("rejects"))
    sent = {json.dumps(reject) for reject in workers.messages(topics.rejects)}
    return Outcome(views, alerts, decisions, losses, rejects, len(sent))


def assert_exact(found, undisturbed, expected):
    assert found.losses == sorted(expected.losses), f"lost {found.losses}, not {expected.losses}"
    counts, wanted = (found.rejects, found.rejects_sent), (expected.rejects, expected.rejects_sent)
    assert counts == wanted, f"{counts} rejects are stored and sent, not {wanted}"
    doubts = found.views["doubts"].to_pylist()
    doubted = {doubt["vin"] for doubt in doubts if doubt["code"] == "lost_data"}
    assert doubted == expected.doubted, f"{doubted} have lost data, not {expected.doubted}"
    assert_same(*(_comparable(outcome.views, doubted) for outcome in (found, undisturbed)))
    records = undisturbed.views["records"]
    rest = records.filter([one not in expected.lost_records for one in identities(records)])
    assert_same(found.views, {"records": rest})
    for name in ("alerts", "decisions"):
        sent = {k: m for k, m in getattr(found, name).items() if m["vin"] not in doubted}
        due = {
            key: message
            for key, message in getattr(undisturbed, name).items()
            if message["vin"] not in doubted and _goes_out(message, name == "alerts", expected)
        }
        assert sent.keys() == due.keys(), (
            f"{name}: {sent.keys() - due.keys()} too many, {due.keys() - sent.keys()} missing"
        )
        for key, message in due.items():
            assert close(sent[key], message), f"{name}: {sent[key]} and not {message}"


def _comparable(views, doubted):
    """Without what is worked out from the records of trucks that have lost some."""
    vins, paperwork = pa.array(doubted, pa.string()), ("contracts", "stops", "replacements")
    return {
        name: rows if name in paperwork else rows.filter(pc.invert(pc.is_in(rows["vin"], vins)))
        for name, rows in views.items()
    }


def _goes_out(message, is_alert, expected):
    """Of a replay's decisions, only those that stand, for stops to come. None is taken back."""
    revision = expected.replayed.get(message["id"], 0)
    if message["revision"] > revision:
        return True
    is_open = date.fromisoformat(message["stop_date"]) >= expected.live_from
    return is_open and message["revision"] == revision and not (is_alert and message["withdrawn"])


def _by_revision(messages):
    """A message may be repeated, but only word for word."""
    first = {}
    for message in messages:
        known = first.setdefault((message["id"], message["revision"]), message)
        assert known == message, f"one revision, two messages: {known} and {message}"
    return first
