from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from msgspec.structs import replace
from scipy.linalg import expm

from decision.calendar import DAY, DAYS_PER_MONTH, day_of, months_between
from decision.signals import bands_of
from replay.simulator.parts import Parts
from replay.simulator.simulation import FleetSettings, Simulation
from replay.simulator.stock import Stock
from replay.simulator.trucks import draw_trucks
from schemas.errors import InputError
from schemas.model import Component, Mode, Onset, Signal
from schemas.model_file import load_model

SIGNALS = load_model(Path(__file__).parents[3] / "examples" / "signals.toml")
COARSE = {"every_km": 1000, "starts": False}


def model_with(signals=(), **modes):
    part = Component(preventive_cost=1, corrective_cost=9, modes=modes, signals=dict(signals))
    return replace(load_model(), components={"part": part})


def parts_after(model, days, trucks=4000):
    fleet = draw_trucks(trucks, model, np.random.default_rng(0), 20_000)
    parts = Parts(Stock(model, "part", fleet._replace(start_day=np.zeros(trucks, int)), 0))
    for day in range(days):
        parts.wear(day, np.full(parts.speeds.shape, 1 / DAYS_PER_MONTH))
    return parts


def test_bands_move_as_their_chain_and_raise_the_hazard():
    moves = np.array([[0, 0.3, 0.1], [0.2, 0, 0.4], [0, 0.1, 0]])
    signal = Signal(edges=(10, 20), moves=tuple(map(tuple, moves)))
    wear = Mode(
        age="calendar", shape=1, scale=20, signal_ratios={"x": (0, 1, 5)}, constant_hazard=0.03
    )
    parts = parts_after(model_with({"x": signal}, wear=wear), 150)
    leaving = moves.sum(axis=1) + np.array([0, 1, 5]) / 20 + 0.03
    expected = expm((moves - np.diag(leaving)) * 150 / DAYS_PER_MONTH)[0]
    bands = bands_of(signal, parts.gauges()["x"].initial)[parts.failures == 0]
    assert np.bincount(bands) / 4000 == pytest.approx(expected, abs=0.02)


def test_a_warning_comes_after_its_onset_and_each_mode_follows_its_own_ratios():
    lamp = Signal(edges=(0,), moves=((0, 0), (0, 0)), onset=Onset(shape=3, scale=4))
    parts = parts_after(
        model_with(
            {"lamp": lamp},
            wear=Mode(age="calendar", shape=2, scale=8),
            defect=Mode(age="calendar", shape=1, scale=2, signal_ratios={"lamp": (0, 1)}),
        ),
        120,
    )
    months, first = np.linspace(0, 120 / DAYS_PER_MONTH, 1000), parts.failures == 0
    unlit, sound = np.exp(-((months / 4) ** 3)), np.exp(-((months[-1] / 8) ** 2))
    lit = -np.diff(unlit) @ np.exp((months[1:] - months[-1]) / 2)
    shares = np.bincount(parts.gauges()["lamp"].initial[first].astype(int)) / 4000
    assert shares == pytest.approx([sound * unlit[-1], sound * lit], abs=0.02)


def test_the_records_carry_the_signals_and_a_new_part_starts_in_band_0():
    simulation = Simulation(FleetSettings(trucks=60, **COARSE), SIGNALS)
    records = pa.Table.from_batches(simulation.batches())
    volts, lamp = (
        pc.map_lookup(records["readings"], name, "first").to_numpy() for name in simulation.readings
    )
    voltage = SIGNALS.components["alternator"].signals["voltage"]
    assert set(bands_of(voltage, volts)) == {0, 1, 2}
    assert np.isnan(volts).mean() < 0.01
    assert set(lamp[~np.isnan(lamp)]) == {1}
    assert np.isnan(lamp).mean() > 0.8
    assert "tell_tale" in records["trigger"].to_pylist()
    seconds, vins = records["time"].to_numpy().view(int) // 10**6, records["vin"].to_numpy()
    for job in simulation.replacements:
        after = seconds - job.time.timestamp()
        assert (volts[(vins == job.vin) & (after > 0) & (after < 3 * DAY)] > 27.6).all()


def test_the_world_can_differ_from_the_model_that_dealers_go_by():
    by_distance = Component(
        preventive_cost=1,
        corrective_cost=9,
        rule="interval",
        replace_at=300_000,
        modes={"wear": Mode(age="distance")},
    )
    world = model_with(rust=Mode(age="calendar", shape=1, scale=10))
    settings = FleetSettings(trucks=150, world=world, life_factor=4, random_failures=0.3)
    simulation = Simulation(settings, replace(world, components={"part": by_distance}))
    months = months_between(
        [day_of(c.start) for c in simulation.contracts], day_of(settings.end.date())
    )
    found, expected = Counter((r.kind, r.mode) for r in simulation.replacements), months.sum() / 20
    assert found.keys() == {("preventive", None), ("corrective", None)}
    assert found["corrective", None] == pytest.approx(expected, abs=3 * expected**0.5)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match='world: it has no component "alternator"'):
        Simulation(FleetSettings(world=load_model()), SIGNALS)
    with pytest.raises(InputError, match="life factor"):
        FleetSettings(life_factor=0)
    twins = dict.fromkeys("ab", SIGNALS.components["alternator"])
    with pytest.raises(InputError, match=r"components\.b\.signals\.voltage: .*charging_volts"):
        Simulation(model=replace(SIGNALS, components=twins))
