"""Simulated fleets as Kafka messages, and the comparison of what comes of them."""

from collections import Counter
from math import isclose

import pyarrow.compute as pc

from replay.run import replay
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.model_file import load_model
from streams.intake.messages import encode_statuses
from streams.intake.parsed import Parsed
from streams.store.store import Store

VIEWS = {
    "records": "ALL",
    "ages": "vin, component, mode",
    "trucks": "vin",
    "snapshots": "vin, component, mode, as_of",
    "lives": "vin, component, mode, time",
    "decisions": "id",
    "doubts": "ALL",
    "contracts": "ALL",
    "stops": "ALL",
    "replacements": "ALL",
}


class Fleet:
    """By default, few records over whole contracts, which gives many decisions."""

    def __init__(self, model=None, **settings):
        self.model = model or load_model()
        settings = {"trucks": 24, "months": None, "starts": False, "every_km": 2500, **settings}
        simulation = Simulation(FleetSettings(**settings), self.model)
        self.inputs, self.batches = list(simulation.inputs), list(simulation.batches())
        self.statuses = [
            pair
            for batch in self.batches
            for pair in zip(batch["vin"].to_pylist(), encode_statuses(batch), strict=True)
        ]
        self.newest = pc.max(self.batches[-1]["time"]).value // 1_000_000

    def send(self, sender, start=0.0, end=1.0):
        """Send a share of the status records; with the first of them, the other inputs."""
        if start == 0:
            sender.send_inputs(self.inputs)
            sender.flush()
        if some := self.statuses[int(start * len(self.statuses)) : int(end * len(self.statuses))]:
            sender.send_statuses(*zip(*some, strict=True))
        sender.flush()

    def replayed(self, folder, model=None):
        store = Store.create(folder, "replay")
        batches = (Parsed(batch, [], Counter(), len(batch)) for batch in self.batches)
        replay(batches, self.inputs, store, model or self.model)
        return store


def views(store):
    return {name: store.query(f"FROM {name} ORDER BY {order}") for name, order in VIEWS.items()}


def assert_same(found, expected, ignore=()):
    """Equal views. Sums may differ in their last digits, where they were added in other steps."""
    for name, wanted in expected.items():
        table = found[name]
        assert len(table) == len(wanted), f"{name} has {len(table)} rows, not {len(wanted)}"
        for column in set(wanted.column_names) - {"written", *ignore}:
            if not table[column].equals(wanted[column]):
                pairs = zip(table[column].to_pylist(), wanted[column].to_pylist(), strict=True)
                for row, (one, other) in enumerate(pairs):
                    assert close(one, other), (
                        f"{name}.{column}: {table.take([row]).to_pylist()} "
                        f"and not {wanted.take([row]).to_pylist()}"
                    )


def close(one, other):
    if isinstance(one, float) and isinstance(other, float):
        return isclose(one, other, rel_tol=1e-9, abs_tol=1e-9) or (one != one and other != other)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(close, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return close(sorted(one.items()), sorted(other.items()))
    return one == other
