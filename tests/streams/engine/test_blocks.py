from datetime import date, timedelta
from pathlib import Path

import msgspec
import pytest

from decision.paperwork import Paperwork
from schemas.errors import InputError
from schemas.inputs import Contract, Truck
from schemas.model_file import built_in_text, load_model, parse_model
from streams.engine.blocks import BLOCK_TRUCKS
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from streams.policy_cache import cached_advisor
from tests.released.support import saved_messages
from tests.streams.engine.saved_state import SavedState
from tests.streams.engine.support import ages, at, batch, daily, moment, record

MODEL = load_model()
LIVE = EngineSettings(skip_past_stops=True)
CONTRACT = Contract(vin="A", start=date(2021, 1, 1), end=date(2027, 1, 1), mix_wet=1)
RECORDS = daily("2023-11-01T09:00", 48, region="wet", trigger="engine_on")


def decided():
    engine = Engine(MODEL, LIVE, cached_advisor(MODEL))
    engine.add_input(CONTRACT)
    engine.add_records(batch(RECORDS))
    engine.advance(engine.newest)
    return engine


def loaded(saved, model=MODEL, settings=LIVE):
    return saved.load(model, settings, cached_advisor(model))


def edited(old, new):
    return parse_model(built_in_text().replace(old, new))


def test_the_outbox_is_saved_until_it_is_marked_as_sent():
    engine = decided()
    again = loaded(saved := SavedState(engine))
    assert again.outbox() == engine.outbox() != []
    assert again.newest == engine.newest
    assert again.current(again.newest) == engine.current(engine.newest)
    again.mark_sent()
    last = loaded(saved.save(again, ages=False))
    last.advance(moment("2023-12-25"))
    assert last.outbox() == []


def test_only_changed_blocks_are_written():
    engine = Engine(MODEL)
    engine.add_records(batch(record("2024-01-01", f"T{n}") for n in range(3 * BLOCK_TRUCKS)))
    assert list(dict(engine.take_ledgers())) == list(dict(engine.take_ages())) == [0, 1, 2]
    engine.add_records(batch([record("2024-01-02", f"T{BLOCK_TRUCKS}")]))
    estimate, blocks = engine.changed_ages_bytes(), dict(engine.take_ages())
    assert list(blocks) == [1]
    assert estimate / 3 < len(blocks[1]) < estimate * 3
    assert [*engine.take_ledgers(), *engine.take_ages(), engine.changed_ages_bytes()] == [0]
    engine.mark_all_changed()
    assert list(dict(engine.take_ledgers())) == list(dict(engine.take_ages())) == [0, 1, 2]


def test_new_costs_keep_the_ages_and_revise_open_decisions():
    engine = decided()
    engine.mark_sent()
    dearer = loaded(SavedState(engine), edited("preventive_cost = 611", "preventive_cost = 1600"))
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
    engine = loaded(SavedState(decided()), model, settings)
    engine.mark_all_changed()
    engine = loaded(SavedState(engine), model, settings)
    assert engine.stale() == engine.needs_archive() == ["A"]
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
        return len(dict(engine.take_ages())[0])

    assert size_after(200) < 1.1 * size_after(20) < 4096


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:3] + b"\x04" + data[4:], "format version 4"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: msgspec.json.encode({"ages": [1, 2]}), "not fleetwear's"),
    ],
)
@pytest.mark.parametrize("kind", ["ledgers", "ages"])
def test_an_unreadable_block_is_named(damage, message, kind):
    saved = SavedState(decided())
    getattr(saved, kind)[0] = damage(getattr(saved, kind)[0])
    with pytest.raises(InputError, match=f"block 0 of {kind} .*{message}"):
        loaded(saved)


def test_marking_the_outbox_as_sent_is_a_change_to_save():
    engine = decided()
    saved = SavedState(engine)
    engine.mark_sent()
    assert loaded(saved.save(engine, ages=False)).outbox() == []


def test_a_silent_truck_is_still_reviewed_after_a_restart():
    engine = decided()
    engine.mark_sent()
    again = loaded(SavedState(engine))
    again.advance(moment("2024-06-17"))
    assert [entry.decision.stop_date for entry in again.outbox()] == [date(2024, 7, 1)]


def test_what_changes_no_ledger_makes_no_block():
    engine = decided()
    engine.add_input(renewal := Contract(vin="A", start=date(2027, 1, 1), end=date(2029, 1, 1)))
    engine.advance(engine.newest)
    engine.mark_sent()
    for same in (engine, loaded(SavedState(engine))):
        same.add_input(CONTRACT)
        same.restate([CONTRACT, renewal])
        same.set_similar_ids({})
        same.add_records(batch([record("2023-12-19")]))
        assert list(same.take_ledgers()) == []
        same.add_records(batch(RECORDS[-5:]))
        same.advance(same.newest)
        assert list(same.take_ledgers()) == []


def test_a_load_works_out_no_stops(monkeypatch):
    engine = decided()
    saved = SavedState(engine)
    same, other = Engine(MODEL, LIVE), Engine(MODEL, EngineSettings(lead_days=20))
    monkeypatch.delattr(Paperwork, "stops")
    same.load(saved.ledgers.items(), saved.ages.items())
    same.advance(engine.newest)
    with pytest.raises(AttributeError, match="stops"):
        other.load(saved.ledgers.items(), saved.ages.items())


def test_the_need_for_the_archive_outlasts_a_recompute_whose_ages_were_not_saved():
    engine = decided()
    saved = SavedState(engine)
    engine.mark_for_recompute(["A", "NEW"])
    assert loaded(saved.save(engine, ages=False)).needs_archive() == ["A", "NEW"]
    engine.recompute(["A", "NEW"], [batch(RECORDS)])
    assert loaded(saved.save(engine, ages=False)).needs_archive() == ["A", "NEW"]
    assert loaded(saved.save(engine)).stale() == []


def test_a_recompute_that_fails_leaves_its_trucks_stale():
    def archive():
        yield batch(RECORDS[:30])
        raise OSError

    engine = decided()
    with pytest.raises(OSError):
        engine.recompute(["A"], archive())
    assert loaded(SavedState(engine)).needs_archive() == ["A"]


def test_missing_ages_are_blank_and_missing_ledgers_leave_no_paperwork():
    engine = decided()
    saved = SavedState(engine)
    blocks, saved.ages = saved.ages, {}
    again = loaded(saved)
    again.add_records(batch(RECORDS))
    assert again.current(again.newest) == engine.current(engine.newest)

    saved.ledgers, saved.ages = {}, blocks
    again, bare = loaded(saved), Engine(MODEL)
    assert (again.stale(), saved.refold(again, ["A"])) == (["A"], set())
    bare.add_records(batch(RECORDS))
    assert again.current(again.newest) == bare.current(bare.newest)


def test_a_truck_in_two_blocks_is_refused():
    [(_, block)] = decided().take_ledgers()
    with pytest.raises(InputError, match="block 1 of ledgers has the truck A, and so has block 0"):
        Engine(MODEL).load([(0, block), (1, block)], [])


def test_updates_of_a_truck_that_do_not_fit_together_still_load():
    engine = decided()
    engine.add_input(Truck(vin="A", retired=date(2024, 1, 1)))
    engine.add_input(Truck(vin="A", in_service=date(2025, 1, 1), updates=("in_service",)))
    assert loaded(SavedState(engine), edited("unknown = 1.17", "unknown = 2")).vins == ["A"]


def test_a_loss_is_a_doubt_and_revises_an_open_decision_across_a_load():
    engine = decided()
    engine.mark_sent()
    saved = SavedState(engine)
    again, losses = loaded(saved), {"A": "A file is damaged.", "UNKNOWN": "So."}
    assert (again.set_losses(losses), again.set_losses(losses)) == (True, False)
    again = loaded(saved.save(again, ages=False))
    again.advance(again.newest)
    [entry] = again.outbox()
    assert (entry.decision.revision, entry.decision.doubts) == (2, ("lost_data",))
    assert again.current(again.newest).doubts.to_pylist() == [
        {"vin": "A", "code": "lost_data", "detail": "A file is damaged."}
    ]
    assert again.set_losses({})
    assert again.current(again.newest).doubts.num_rows == 0


def test_a_released_block_keeps_its_decisions_and_needs_the_archive():
    release = Path(__file__).parents[2] / "released/674b320"
    values = [value or b"" for *_, value in saved_messages(release / "live/topics.jsonl")]
    engine = Engine(load_model(release / "inputs/model.toml"))
    # All versions of all blocks, as torn writes could leave them.
    engine.load_released(enumerate(value for value in values if value.startswith(b"FWS")))
    again = SavedState().save(engine, ages=False).load(engine.model)
    assert again.needs_archive() == engine.vins
    assert "WET" in engine.vins
    assert again.outbox() == engine.outbox() != []
    assert "WET" in engine.recompute(["WET"], [])


@pytest.mark.parametrize("take", [Engine.add_stored, Engine.restate])
def test_a_stored_contract_stands_when_its_region_leaves_the_model(take):
    model = edited("wet", "damp")
    saved, anew = loaded(SavedState(decided()), model), Engine(model, LIVE)
    saved.recompute(["A"], [])
    take(anew, [CONTRACT])
    now = moment("2023-12-18")
    assert anew.current(now).trucks["contract_end"].to_pylist() == [CONTRACT.end]
    assert ages(anew, now) == ages(saved, now)
