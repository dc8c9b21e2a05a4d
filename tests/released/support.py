"""Reading a release's fixtures."""

import base64
import json

import pyarrow.parquet as pq

from tests.released.names import INPUTS, broken, run
from tests.streams.worker.fleets import assert_same

_STOP = ["id", "vin", "dealer", "component", "stop_date"]
_IDENTITY = [*_STOP, "revision", "action", "withdrawn"]
# Release 674b320 guessed the distance before the first record, where the odometer now gives it.
_CORRECTED = ("turbocharger", "engine_oil")


def assert_names_hold(release, kind, current):
    released = set((release / f"names/{kind}.txt").read_text("utf-8").splitlines())
    assert released
    assert broken(released, set(current)) == []


def assert_views(store, folder, columns=None, skip=()):
    """The store has the rows saved in a folder. Its views may have gained columns since."""
    expected = {path.stem: pq.read_table(path) for path in folder.glob("*.parquet")}
    expected = {
        name: rows.select((columns or {}).get(name, rows.column_names))
        for name, rows in expected.items()
        if name not in skip
    }
    found = {}
    for name, rows in expected.items():
        listed = ", ".join(f'"{column}"' for column in rows.column_names)
        found[name] = store.query(f"SELECT {listed} FROM {name} ORDER BY ALL")
    assert expected
    assert_same(found, expected)


def assert_went_on(store, folder, one_run):
    """After the second log: the release's own records and advice, and the ages of one run."""
    assert_views(store, folder / "continued", {"decisions": _STOP})
    found = {row["id"]: row for row in store.query("FROM decisions").to_pylist()}
    for released in pq.read_table(folder / "continued/decisions.parquet").to_pylist():
        assert_carried_on(found[released["id"]], released)
    history = ("ages", "snapshots", "lives")
    assert_same(
        *({n: s.query(f"FROM {n} ORDER BY ALL") for n in history} for s in (store, one_run))
    )


def assert_carried_on(decision, released):
    """The same revision and advice, unless an age was corrected or a doubt has come up.

    The release also predicted too low costs, so advice that it found close to a tie may turn.
    """
    assert decision["revision"] >= released["revision"]
    wait, replace = released["cost_wait"], released["cost_replace"]
    close = wait and replace and abs(wait - replace) < 0.02 * replace
    if decision["component"] not in _CORRECTED and not close:
        assert decision["action"] == released["action"]
        assert decision["revision"] == released["revision"] or decision["doubts"]


def assert_sent(sent, released):
    """Each of these messages carries on from the release's, of which none is missing."""
    latest = [
        {d["id"]: d for d in sorted(map(json.loads, values), key=lambda d: d["revision"])}
        for values in (sent, released)
    ]
    assert released
    for key in latest[0].keys() | latest[1].keys():
        if key in latest[0] and key in latest[1]:
            assert_carried_on(latest[0][key], latest[1][key])
        else:
            assert (latest[0].get(key) or latest[1][key])["component"] in _CORRECTED


def replay_both_logs(out):
    """Run in a release's inputs."""
    run(f"replay first.csv second.csv {INPUTS} --model model.toml --out {out}")
    run(f"replay --replacements later_replacements.csv --out {out}")


def saved_messages(path):
    """Topic, partition, key and value of each message, every partition's in order."""
    for message in map(json.loads, path.read_text().splitlines()):
        value = message["value"] and base64.b64decode(message["value"])
        yield message["topic"], message["partition"], message["key"].encode(), value


def alert_identities(values):
    return {tuple(json.loads(value)[name] for name in _IDENTITY) for value in values}
