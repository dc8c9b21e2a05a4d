from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from msgspec.structs import replace

from decision.calendar import months_between, seconds_of
from decision.geo.countries import COUNTRIES, country_indexes
from decision.schedule import stops
from replay.simulator.routes import load_routes
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.errors import InputError
from schemas.model import Component, Mode
from schemas.model_file import load_model
from streams.engine.engine import Engine

FOUR_COMPONENTS = Path(__file__).parents[3] / "examples" / "four_components.toml"
COARSE = {"every_km": 1000, "starts": False}


def records_of(simulation):
    return pa.Table.from_batches(simulation.batches())


def model_with(**mode):
    part = Component(preventive_cost=1, corrective_cost=9, modes={"wear": Mode(**mode)})
    return replace(load_model(), components={"part": part})


def test_the_fleet_has_the_published_statistics_of_the_cfv_pilot():
    simulation = Simulation(FleetSettings(every_km=1000))
    contracts = simulation.contracts
    assert len(contracts) == 98
    assert sum(contract.operation == "long_distance" for contract in contracts) == 42
    db = duckdb.connect()
    db.execute("SET TimeZone = 'UTC'")  # as a `config`, it is looked for before it is loaded
    db.register("records", records_of(simulation))
    measured = db.sql(
        "SELECT vin, count(*) FILTER (trigger = 'engine_on'), max(odometer_km) - min(odometer_km),"
        " date_diff('day', min(time), max(time)) + 1 FROM records GROUP BY vin ORDER BY vin"
    ).fetchall()
    yearly_km = []
    for contract, (_, starts, km, days) in zip(contracts, measured, strict=True):
        yearly_km.append(km / days * 365.25)
        if contract.operation == "long_distance":
            rigid = contract.body == "rigid"
            published = 6.271 + 1.88e-5 * contract.km_per_year - 1.818 * rigid
            assert starts / days == pytest.approx(published, rel=0.08)
        else:
            assert 16 < starts / days < 22
    assert np.mean(yearly_km) == pytest.approx(143_440, rel=0.05)
    january, july = db.sql(
        "SELECT avg((oil_temp_c >= 60)::INT), avg((oil_temp_c < 0)::INT) FROM records "
        "WHERE trigger = 'engine_on' AND month(time) IN (1, 7) GROUP BY month(time) ORDER BY 1"
    ).fetchall()
    assert january == (pytest.approx(0.873, abs=0.005), pytest.approx(0.0036, abs=0.001))
    assert july == (pytest.approx(0.912, abs=0.005), 0)


def test_routes_stay_on_land_and_cross_all_three_climates():
    routes = load_routes()
    country = country_indexes(routes.lat, routes.lon)
    assert (country == 0).mean() < 0.01
    assert {"GB", "NL", "DE", "FR", "ES"} <= {COUNTRIES[index] for index in np.unique(country)}
    assert np.abs(np.diff(routes.lat[: routes.first[1]])).max() < 0.01


def test_records_are_in_time_order_and_end_in_mid_day():
    end = datetime(2024, 3, 5, 11, 30, tzinfo=UTC)
    records = records_of(Simulation(FleetSettings(trucks=25, months=2, end=end, every_km=2)))
    assert records["time"].num_chunks > 1
    assert (np.diff(records["time"].to_numpy()) >= np.timedelta64(0)).all()
    assert timedelta(0) < end - records["time"][-1].as_py() < timedelta(minutes=5)
    one = records.filter(pa.compute.field("vin") == "SIM-000001")
    gaps_km = np.diff(one["odometer_km"].to_numpy())
    assert gaps_km.min() >= 0
    assert gaps_km.max() == pytest.approx(2, abs=0.11)


def test_the_seed_decides_the_history_and_the_record_settings_do_not():
    def run(**settings):
        simulation = Simulation(FleetSettings(trucks=30, months=1, **settings))
        return records_of(simulation), simulation.inputs

    first = run()
    assert first == run()
    assert first[1] == Simulation(FleetSettings(trucks=30, months=1, **COARSE)).inputs
    assert first[1] != run(seed=1)[1]


def test_a_part_with_no_ageing_fails_at_its_constant_rate():
    model = model_with(age="calendar", shape=1, scale=10)
    simulation = Simulation(FleetSettings(trucks=500), model)
    today = seconds_of(simulation.settings.end) // 86_400
    starts = [np.datetime64(contract.start).astype(int) for contract in simulation.contracts]
    expected = months_between(starts, today).sum() / 10
    assert len(simulation.replacements) == pytest.approx(expected, abs=3 * expected**0.5)


@pytest.mark.parametrize(
    "mode",
    [
        {"age": "climate", "scale": 12},
        {"age": "starts", "scale": 4000},
        {"age": "engine_hours", "scale": 2000},
        {"age": "usage", "scale": 200_000},
    ],
    ids=lambda mode: mode["age"],
)
def test_the_engine_finds_the_ages_at_which_parts_really_failed(mode):
    # With so steep a hazard, every part fails at the scale.
    model = replace(model_with(shape=10_000, **mode), profiles={"road": 1.0, "quarry": 3.0})
    simulation = Simulation(FleetSettings(trucks=6, months=None, every_km=20), model)
    batches = list(simulation.batches())
    engine = Engine(model)
    for item in (*simulation.contracts, *simulation.replacements):
        engine.add_input(item)
    for batch in batches:
        assert not engine.add_records(batch).any()
    ages = engine.take_history().lives["age"].to_numpy()
    assert len(ages) > 5
    assert ages == pytest.approx(mode["scale"], rel=0.02)


def test_dealers_keep_to_fixed_rules_at_stops_and_readings_follow_the_part():
    model = load_model(FOUR_COMPONENTS)
    simulation = Simulation(FleetSettings(trucks=12, months=None, **COARSE), model)
    records = records_of(simulation)
    planned = [r for r in simulation.replacements if r.kind == "preventive"]
    assert {r.component for r in planned} == {"turbocharger", "air_compressor", "engine_oil"}
    visits = {
        (contract.vin, np.datetime64(stop.day, "D").item())
        for contract in simulation.contracts
        for stop in stops([contract], [s for s in simulation.stops if s.vin == contract.vin])
    }
    assert {(r.vin, r.time.date()) for r in planned} <= visits
    assert all(r.time.weekday() < 5 for r in planned)
    assert set(records["profile"].to_pylist()) == set(model.profiles)

    renewal = next(r for r in planned if r.component == "air_compressor")
    readings = [
        (row["time"] > renewal.time, row["readings"][0][1])
        for row in records.select(["vin", "time", "readings"]).to_pylist()
        if row["vin"] == renewal.vin and row["readings"]
    ]
    assert [value for after, value in readings if not after][-1] > 4
    assert next(value for after, value in readings if after) == pytest.approx(2, abs=0.1)


def test_dealers_follow_the_optimal_rule_only_when_asked():
    def planned(follow):
        fleet = Simulation(FleetSettings(trucks=20, follow_advice=follow))
        return sum(r.kind == "preventive" for r in fleet.replacements)

    assert planned(False) == 0 < planned(True)


def test_some_trucks_send_nothing_and_some_fall_silent():
    settings = FleetSettings(trucks=20, months=4, unconnected_share=0.2, silent_share=0.1)
    last = records_of(Simulation(settings)).group_by("vin").aggregate([("time", "max")])
    assert len(last) == 16
    assert sum((settings.end - time).days > 7 for time in last["time_max"].to_pylist()) == 2


def test_an_absurdly_short_life_is_refused_instead_of_running_for_ever():
    simulation = Simulation(FleetSettings(trucks=2), model_with(age="distance", shape=2, scale=0.1))
    with pytest.raises(InputError, match=r"components\.part: .* unit"):
        list(simulation.batches())
