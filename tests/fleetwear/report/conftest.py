from collections import Counter
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import pyarrow as pa
import pytest
from msgspec.structs import replace

from replay.run import replay
from schemas.inputs import Contract, Replacement
from schemas.model import Component, Mode
from schemas.model_file import load_model
from schemas.tables import STATUS
from streams.intake.parsed import Parsed, make_reject
from streams.store.store import Store

NOW = datetime(2024, 6, 25, 12, tzinfo=UTC)
MARKUP = "<script>alert(\"x\")</script> & 'sons' {ours} {{ 1 }}"


def _replay_fleet(folder, places, inputs=(), model=None, rejects=()):
    rows = [
        {"vin": vin, "time": NOW - timedelta(days=days + back), "lat": lat, "lon": lon}
        for back in range(200, -1, -5)
        for vin, (lat, lon, days) in places.items()
    ]
    batch = pa.RecordBatch.from_pylist(rows, STATUS)
    parsed = Parsed(batch, list(rejects), Counter(), len(rows) + len(rejects))
    store = Store.create(folder, "replay")
    replay([parsed], inputs, store, model or load_model())
    return store


@pytest.fixture
def replay_fleet():
    """Make a store from {vin: (lat, lon, days silent)}."""
    return _replay_fleet


@pytest.fixture(scope="session")
def fleet(tmp_path_factory):
    """One truck of each kind. The stop of 1 July 2024 is decided; that of 1 October is not."""

    def contract(vin, dealer, month=1, **terms):
        dates = {"start": date(2021, month, 1), "end": date(2027, month, 1)}
        return Contract(vin=vin, dealer=dealer, **dates, **(terms or {"mix_wet": 1}))

    belt = Component(
        rule="interval",
        replace_at=42,
        preventive_cost=100,
        corrective_cost=900,
        modes={MARKUP: Mode(age="calendar")},
    )
    model = load_model()
    model = replace(model, components={**model.components, "fan_belt": belt})
    utrecht, madrid = (52.1, 5.1, 0), (40.4, -3.7, 0)
    places = {
        "WET": utrecht,
        "DRY": madrid,
        "LATER": utrecht,
        "RENEWED": utrecht,
        "SILENT": (52.1, 5.1, 40),
        "FREE": madrid,
        "BLIND": (None, None, 0),
        MARKUP.upper(): utrecht,
    }
    inputs = [
        contract("WET", "North"),
        contract("DRY", "South", mix_dry=1),
        contract("LATER", "North", month=4),
        contract("RENEWED", "South"),
        contract("SILENT", None),
        contract("UNCONNECTED", "South", km_per_year=200_000),
        contract(MARKUP, MARKUP),
        Replacement(
            vin="RENEWED",
            component="starter_motor",
            time=NOW - timedelta(days=2),
            kind="corrective",
        ),
    ]
    folder = tmp_path_factory.mktemp("fleet")
    reject = make_reject(MARKUP, 7, "bad_time", MARKUP, b"")
    store = _replay_fleet(folder, places, inputs, model, [reject])
    return SimpleNamespace(folder=folder, store=store, markup=MARKUP)
