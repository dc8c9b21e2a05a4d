"""Simulated fleets as Kafka messages, and the comparison of what comes of them."""

from collections import Counter
from functools import cache
from math import isclose

import pyarrow.compute as pc
from msgspec.structs import replace

from decision.calendar import DAY, date_of
from replay.run import replay
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.inputs import Stop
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
    "call_ins": "id",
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
        self.take(simulation.inputs, simulation.batches())

    def take(self, inputs, batches):
        self.inputs, self.batches = list(inputs), list(batches)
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

    def replayed(self, folder, model=None, learn=None):
        store = Store.create(folder, "replay")
        batches = (Parsed(batch, [], Counter(), len(batch)) for batch in self.batches)
        replay(batches, self.inputs, store, model or self.model, learn=learn)
        return store


@cache
def learning_fleet(prior=None, **settings):
    """Its parts last a quarter as long as its `model` assumes. It learns two versions."""
    prior = load_model(prior)
    fleet = Fleet(with_scale(prior, 0.25), **{"trucks": 12, "months": 9, **settings})
    fleet.model = prior
    soon = date_of(fleet.newest // DAY + 5)  # so that some decisions are open at the end
    fleet.inputs += [Stop(vin=vin, date=soon) for vin in sorted(dict(fleet.statuses))[:3]]
    return fleet


def with_scale(model, factor):
    def scaled(mode):
        return replace(mode, scale=factor * mode.scale) if mode.scale else mode

    components = {
        name: replace(part, modes={key: scaled(mode) for key, mode in part.modes.items()})
        for name, part in model.components.items()
    }
    return replace(model, components=components)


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
