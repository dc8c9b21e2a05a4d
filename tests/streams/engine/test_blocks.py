from datetime import date, timedelta

import msgspec
import pytest

from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model_file import built_in_text, load_model, parse_model
from streams.engine.blocks import BLOCK_TRUCKS
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from streams.policy_cache import cached_advisor
from tests.streams.engine.support import ages, at, batch, daily, moment, record

MODEL = load_model()
LIVE = EngineSettings(skip_past_stops=True)
RECORDS = daily("2023-11-01T09:00", 48, region="wet", trigger="engine_on")


def decided():
    engine = Engine(MODEL, LIVE, cached_advisor(MODEL))
    engine.add_input(Contract(vin="A", start=date(2021, 1, 1), end=date(2027, 1, 1), mix_wet=1))
    engine.add_records(batch(RECORDS))
    engine.advance(engine.newest)
    return engine


def loaded(blocks, model=MODEL, settings=LIVE):
    engine = Engine(model, settings, cached_advisor(model))
    engine.load(blocks.items())
    return engine


def edited(old, new):
    return parse_model(built_in_text().replace(old, new))


def test_the_outbox_is_saved_until_it_is_marked_as_sent():
    engine = decided()
    again = loaded(engine.take_changed())
    assert again.outbox() == engine.outbox() != []
    assert again.newest == engine.newest
    assert again.current(again.newest) == engine.current(engine.newest)
    again.mark_sent()
    last = loaded(again.take_changed())
    last.advance(moment("2023-12-25"))
    assert last.outbox() == []


def test_only_changed_blocks_are_written():
    engine = Engine(MODEL)
    engine.add_records(batch(record("2024-01-01", f"T{n}") for n in range(3 * BLOCK_TRUCKS)))
    assert list(engine.take_changed()) == [0, 1, 2]
    engine.add_records(batch([record("2024-01-02", f"T{BLOCK_TRUCKS}")]))
    assert list(engine.take_changed()) == [1]
    assert engine.take_changed() == {}


def test_trucks_survive_a_write_torn_between_blocks():
    records = [record("2024-01-01", f"T{n}", trigger="engine_on") for n in range(70)]
    first = Engine(MODEL)
    first.add_records(batch(records))
    written = first.take_changed()
    second = loaded({1: written[1]})
    second.add_records(batch(records))
    rewritten = second.take_changed()
    assert sorted(loaded(rewritten).vins) == sorted(first.vins)

    # The first write's last block turns up after all, and holds trucks that have moved.
    third = loaded({0: rewritten[0], 1: rewritten[1], 2: written[2]})
    third.add_records(batch(records))
    third.recompute(third.stale(), [batch(records)])
    trucks = third.current(third.newest).trucks.to_pylist()
    assert sorted((t["vin"], t["starts"]) for t in trucks) == sorted((v, 1) for v in first.vins)


def test_new_costs_keep_the_ages_and_revise_open_decisions():
    engine = decided()
    engine.mark_sent()
    dearer = loaded(
        engine.take_changed(), edited("preventive_cost = 611", "preventive_cost = 1600")
    )
    assert dearer.stale() == []
    dearer.advance(dearer.newest)
    [entry] = dearer.outbox()
    assert (entry.decision.revision, entry.decision.action) == (2, "wait")


@pytest.mark.parametrize(
    ("model", "settings", "electrical"),
    [
        (edited("unknown = 1.17", "unknown = 2"), LIVE, 96),
        (MODEL, EngineSettings(skip_past_stops=True, epoch=1), 48 * 1.17),
    ],
)
def test_new_age_variables_or_a_new_epoch_ask_for_a_recompute(model, settings, electrical):
    engine = loaded(decided().take_changed(), model, settings)
    engine.mark_all_changed()
    engine = loaded(engine.take_changed(), model, settings)
    assert engine.stale() == ["A"]
    assert engine.current(engine.newest).ages.num_rows == 0
    engine.recompute(["A"], [batch(RECORDS)])
    assert ages(engine, engine.newest)["electrical"] == pytest.approx(electrical)


def test_a_trucks_state_is_under_4_kb_and_does_not_grow():
    def size_after(days):
        engine = Engine(MODEL)
        for day in range(days):
            minutes = [(37 * n + 11 * day) % 1440 for n in range(400)]
            times = [at("2020-01-01") + timedelta(day, 60 * m + m * day % 60) for m in minutes]
            triggers = ["engine_on"] * 40 + ["ignition_on"] * 40 + ["timer"] * 320
            pairs = zip(times, triggers, strict=True)
            engine.add_records(batch(record(t, trigger=kind, region="wet") for t, kind in pairs))
        return len(engine.take_changed()[0])

    assert size_after(200) < 1.1 * size_after(20) < 4096


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:3] + b"\x03" + data[4:], "format version 3"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: msgspec.json.encode({"ages": [1, 2]}), "not fleetwear's"),
    ],
)
def test_an_unreadable_block_is_named(damage, message):
    with pytest.raises(InputError, match=f"state block 0 .*{message}"):
        loaded({0: damage(decided().take_changed()[0])})


def test_marking_the_outbox_as_sent_is_a_change_to_save():
    engine = decided()
    blocks = engine.take_changed()
    engine.mark_sent()
    assert loaded(blocks | engine.take_changed()).outbox() == []


def test_a_silent_truck_is_still_reviewed_after_a_restart():
    engine = decided()
    engine.mark_sent()
    again = loaded(engine.take_changed())
    again.advance(moment("2024-06-17"))
    assert [entry.decision.stop_date for entry in again.outbox()] == [date(2024, 7, 1)]
