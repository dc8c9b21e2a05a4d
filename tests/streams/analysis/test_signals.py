"""Signals fitted from a store of simulated trucks."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from decision.calendar import DAY, DAYS_PER_MONTH
from replay.run import replay
from schemas.errors import InputError
from schemas.inputs import Contract, Replacement
from schemas.model_file import dump_model, load_model, parse_model
from schemas.tables import NUMBERS_BY_NAME, TIME
from streams.analysis.histories import Archive, read_series
from streams.analysis.lives import read_lives
from streams.analysis.outlook import next_stop_advice
from streams.analysis.signals import fit_lives, fit_units
from streams.intake.parsed import Parsed
from streams.policy_cache import cached_advisor
from streams.store.store import Store

TEXT = """
[components.pump]
preventive_cost = 100
corrective_cost = 500
modes.wear = { age = "calendar", shape = 2, scale = 30 }
[components.filter]
rule = "interval"
replace_at = 100
preventive_cost = 10
corrective_cost = 20
modes.dirt = { age = "calendar" }
"""
MODEL = parse_model(TEXT)
START = datetime(2022, 1, 1, tzinfo=UTC)
VINS = [f"T{number:03}" for number in range(45)]
OWN, OTHERS = VINS[:38], VINS[38:]


@cache
def truck(vin, seed):
    """A pump's pressure drops after Weibull(2, 12) months, and its hazard is then 20 times that of
    Weibull(1.5, 50). A record comes every five days, for two years.
    """
    rng, records, jobs, fitted = np.random.default_rng([int(vin[1:]), seed]), [], [], 0.0
    while fitted < 730:
        drop, luck = 12 * rng.weibull(2), rng.exponential()
        early = (drop / 50) ** 1.5
        life = 50 * (min(luck, early) + max(luck - early, 0) / 20) ** (1 / 1.5) * DAYS_PER_MONTH
        for day in range(
            int(fitted // 5 + 1) * 5 if fitted else 0, min(int(fitted + life), 730), 5
        ):
            low = day - fitted > drop * DAYS_PER_MONTH
            readings = {"pressure": 8 + seed - 3 * low, "noise": float(rng.random() < 0.02)}
            records.append(
                (vin, START + timedelta(day), readings | {"extra": 1.0} if seed else readings)
            )
        if (fitted := fitted + life) < 725:
            time = START + timedelta(seconds=int(fitted * DAY))
            jobs.append(Replacement(vin=vin, component="pump", time=time, kind="corrective"))
    months = 1 if seed else 3
    terms = Contract(
        vin=vin, start=START.date(), end=date(2025, 1, 1), service_interval_months=months
    )
    return [*records, (vin, START + timedelta(730), {})], [terms, *jobs]


def stored(path, trucks, model=MODEL):
    records = sorted((row for own, _ in trucks for row in own), key=lambda row: row[1])
    vins, times, readings = zip(*records, strict=True)
    columns = {"time": pa.array(times, TIME), "readings": pa.array(readings, NUMBERS_BY_NAME)}
    parsed = Parsed(pa.record_batch({"vin": vins, **columns}), [], Counter(), len(vins))
    store = Store.create(path, "replay")
    replay([parsed], [item for _, inputs in trucks for item in inputs], store, model)
    return store


def to_replace(store):
    ahead, advice = next_stop_advice(store, cached_advisor(store.read_model()))["pump"]
    return set(ahead.trucks["vin"].filter(advice.replace).to_pylist())


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("store"), [truck(vin, 0) for vin in VINS])


@pytest.fixture(scope="module")
def read(store):
    return read_lives(store, MODEL, "pump")


def test_a_component_with_too_few_failures_keeps_its_signals_and_its_life(store, read):
    lamp = "signals.lamp = { edges = [0], moves = [[0, 1], [0, 0]] }"
    spare = TEXT.split("[components.filter]")[0].replace("pump", "spare") + lamp
    model = parse_model(TEXT + spare.replace("30 }", "30, signal_ratios.lamp = [1, 9] }"))
    few = read._replace(lives=read.lives.take(np.arange(3)))
    fit, _ = fit_lives(store, model, {"pump": read, "spare": few}, [])
    assert fit.model.components["spare"] == model.components["spare"]
    assert "spare stays as it is" in fit.warnings[-1]


def test_nothing_of_other_trucks_reaches_the_fit(store, tmp_path):
    other = stored(tmp_path, [truck(vin, 0) for vin in OWN] + [truck(vin, 5) for vin in OTHERS])
    fit, same = (fit_units(own, MODEL, "pump", OWN, ["all"]) for own in (store, other))
    assert list(fit.model.components["pump"].signals) == ["pressure"]
    assert repr(fit) == repr(same)
    alone = fit_units(other, fit.model, "pump", OWN, []).model.components["pump"]
    assert (alone.signals, alone.modes["wear"].signal_ratios) == ({}, {})
    assert alone.modes["wear"].scale < fit.model.components["pump"].modes["wear"].scale / 2


def test_the_command_writes_the_signal_and_a_plain_fit_refits_it(cli, store, tmp_path):
    path = tmp_path / "fitted.toml"
    run = cli("fit", store.location, "--signals", "pressure,noise", "--out", path, "--json").json
    found = {(own["component"], own["name"]): own for own in run["signals"]}
    pressure = found["pump", "pressure"]
    assert (pressure["kept"], pressure["direction"], pressure["edges"]) == (True, "falling", [8])
    assert pressure["stale_after_days"] == 15
    low, high = pressure["bands"][1]["ratios"][0]["intervals"]["ratio"]
    assert low < 20 < high
    assert not found["pump", "noise"]["kept"]
    assert found["filter", "noise"]["reason"] == 'the rule "interval" takes no signals'
    assert run["needs_rebuild"]

    # Without a rebuild, the trucks that are to be told otherwise are known from their records.
    fitted = load_model(path)
    rebuilt = stored(tmp_path / "rebuilt", [truck(vin, 0) for vin in VINS], fitted)
    before, after = (to_replace(own) for own in (store, rebuilt))
    assert {change["vin"] for change in run["changes"]} == before ^ after != set()

    ratios = fitted.components["pump"].modes["wear"].signal_ratios["pressure"]
    path.write_text(dump_model(fitted).replace(str(ratios[1]), "2.0"))
    out = cli("fit", store.location, "--model", path, "--out", path, "--component", "pump").out
    again = load_model(path).components["pump"].modes["wear"].signal_ratios["pressure"]
    assert again == pytest.approx(ratios, rel=0.02)
    for words in ("kept: the model has it", "below 8", "its onset grows", "fleetwear rebuild"):
        assert words in out


def test_a_reading_that_no_record_has_is_an_error(cli, store):
    run = cli("fit", store.location, "--signals", "presure")
    assert run.status == 2
    assert 'the reading "presure"; its readings are: noise, pressure' in run.err


def test_a_signal_that_was_never_read_stops_a_refit(store, read):
    lamp = "signals.lamp = { edges = [0], moves = [[0, 1], [0, 0]] }"
    text = TEXT.replace("scale = 30 }", "scale = 30, signal_ratios.lamp = [1, 9] }\n" + lamp)
    with pytest.raises(InputError, match='"lamp" was read before too few failures'):
        fit_lives(store, parse_model(text), {"pump": read}, [])


def test_a_value_counts_only_for_the_part_that_was_surely_there(tmp_path):
    hours = [30, 240 + 6, 264 + 6, 480 + 6, 480 + 18, 720 + 12, 960]
    records = [("A", START + timedelta(hours=hour), {"x": float(hour)}) for hour in hours]
    jobs = [
        Replacement(vin="A", component="pump", time=START + timedelta(hours=hour))
        for hour in (240, 480 + 12, 720 + 12)  # the first has no hour
    ]
    store = stored(tmp_path, [(records, jobs)])
    series = read_series(Archive.of(store), "x", read_lives(store, MODEL, "pump"), 100)
    by_life = list(zip((series.first >> 32).tolist(), series.values.tolist(), strict=True))
    assert by_life == [(1, 270), (2, 498)]


def test_a_busy_reading_is_thinned_to_fit_in_memory(store, read):
    whole, thinned = (
        read_series(Archive.of(store), "pressure", read, most) for most in (10**6, 2000)
    )
    assert len(thinned.values) <= 2000 < len(whole.values)
    assert thinned.notice > whole.notice
