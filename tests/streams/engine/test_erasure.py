from datetime import date

import pyarrow as pa
import pytest

from decision.ages import layout
from schemas.inputs import Refusal
from streams.engine.blocks import BLOCK_TRUCKS, read_ages, without
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from tests.streams.engine.fleet_runs import shown
from tests.streams.engine.saved_state import SavedState
from tests.streams.engine.support import batch, daily, moment, record
from tests.streams.engine.test_decisions import ADVISOR, MODEL, changed, replaced

LIVE = EngineSettings(skip_past_stops=True)
NOW = moment("2023-12-18T10:00")
GONE, TWIN = "A-TO-ERASE", "TWIN"  # the first is also among the few that the clock names
OTHERS = [f"T{number}" for number in range(BLOCK_TRUCKS)]


def fleet():
    """The twin, which is in another block, names the truck in its doubts and its decision."""
    engine = Engine(MODEL, LIVE, ADVISOR)
    for vin in (GONE, *OTHERS, TWIN):
        engine.add_input(changed(vin=vin))
        engine.add_input(changed(replaced("2023-11-10"), vin=vin))
        engine.add_records(batch(daily("2023-11-01", 48, vin=vin, trigger="engine_on")))
    reason = f"7 is booked on {GONE} too; cancel one"
    engine.add_input(Refusal(vin=TWIN, kind="replacement", reason=reason))
    engine.set_similar_ids({GONE: TWIN, TWIN: GONE})
    engine.advance(NOW)
    return engine


def traces(saved):
    blocks = [*saved.ledgers.values(), *saved.ages.values()]
    length = (int.from_bytes(block[4:8], "little") for block in blocks)
    texts = map(pa.Codec("zstd").decompress, (block[8:] for block in blocks), length)
    return sum(GONE.encode() in text.to_pybytes() for text in texts)


def others(engine):
    trucks, ages, _ = shown(engine, NOW)
    return [{key: row for key, row in rows.items() if GONE not in key} for rows in (trucks, ages)]


def test_an_erased_truck_leaves_no_trace_in_what_waits_or_is_saved():
    engine, expected = fleet(), others(fleet())
    engine.erase([GONE, "UNKNOWN"])
    assert engine.vins == [*OTHERS, TWIN]
    for table in engine.take_history():
        assert set(table["vin"].to_pylist()) == {*OTHERS, TWIN}
    assert GONE not in repr([engine.outbox(), shown(engine, NOW), engine.clock.days])
    saved = SavedState(engine)
    assert (traces(saved), list(saved.folded)) == (0, [*OTHERS, TWIN])
    assert others(engine) == expected


def test_erasing_rewrites_the_blocks_that_named_the_truck():
    engine = fleet()
    saved = SavedState(engine)
    engine.add_records(batch([record("2023-12-18", TWIN)]))
    assert traces(saved.save(engine)) == 4
    engine = saved.load(MODEL, LIVE, ADVISOR)
    engine.erase([GONE])
    assert traces(saved.save(engine)) == 0


@pytest.mark.parametrize("kinds", [["ledgers"], ["ages"], ["ledgers", "ages"]])
def test_a_truck_taken_out_of_either_block_is_gone(kinds):
    engine = fleet()
    saved = SavedState(engine)
    for blocks in (getattr(saved, kind) for kind in kinds):
        assert without(blocks[0], "UNKNOWN") is None
        blocks |= {number: without(block, GONE) or block for number, block in blocks.items()}
        assert [without(block, GONE) for block in blocks.values()] == [None, None]
    assert (traces(saved) == 0) == (len(kinds) == 2)
    again = saved.load(MODEL, LIVE, ADVISOR)
    assert (again.vins, others(again)) == ([*OTHERS, TWIN], others(engine))
    again.advance(NOW)
    assert "similar_id" not in again.outbox()[-1].decision.doubts

    # It comes back as a new truck, and only the ledgers are saved.
    again.add_input(changed(vin=GONE, start=date(2023, 1, 1)))
    last = saved.save(again, ages=False).load(MODEL, LIVE, ADVISOR)
    assert shown(last, NOW) == shown(again, NOW)
    assert shown(last, NOW)[0][GONE,]["starts"] == 0


def test_a_truck_is_taken_out_of_ages_of_an_earlier_version(monkeypatch):
    saved = SavedState(fleet())
    monkeypatch.setattr(layout, "VERSION", layout.VERSION + 1)
    for blocks in (saved.ledgers, saved.ages):
        blocks |= {number: without(block, GONE) or block for number, block in blocks.items()}
    assert (traces(saved), read_ages("", saved.ages[0]).ages) == (0, b"")
    assert saved.load(MODEL, LIVE, ADVISOR).needs_archive() == [*OTHERS, TWIN]


def test_a_hole_is_filled_once_no_saved_block_knows_of_its_truck():
    engine = fleet()
    saved = SavedState(engine)
    engine.erase([GONE])
    engine = saved.save(engine).load(MODEL, LIVE, ADVISOR)
    engine.add_input(changed(vin="NEW"))
    blocks = dict(engine.take_ledgers())
    assert list(blocks) == [0]
    saved.ledgers |= blocks
    assert shown(saved.load(MODEL, LIVE, ADVISOR), NOW) == shown(engine, NOW)
