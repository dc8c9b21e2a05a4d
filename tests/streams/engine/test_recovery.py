"""However the work is cut up by restarts, refolds and runs, the result is that of one run."""

import random
from datetime import date

import pyarrow as pa
import pytest
from msgspec.structs import replace

from decision.calendar import DAY, seconds_of
from schemas.inputs import Replacement, Truck
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from tests.seeds import first_in_ci
from tests.streams.engine.fleet_runs import END, Caller, cut, fleet, jumbled, shown
from tests.streams.engine.histories import MODEL, NOW, days
from tests.streams.engine.support import batch, moment, record

LATER = END + 30 * DAY


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("seed", first_in_ci(1, range(3)))
def test_an_engine_saved_at_two_speeds_ends_like_an_undisturbed_one(seed, live):
    rng, settings = random.Random(seed), EngineSettings(skip_past_stops=live)
    records, messages = fleet(seed, 5)
    vins = sorted({record["vin"] for record in records})
    parts = cut(rng, jumbled(rng, records, 10), 40)
    calm, shaken, now = Caller(settings), Caller(settings), 0
    for some, inputs in zip(parts, cut(rng, messages, 40), strict=True):
        now = max([now, *(seconds_of(record["time"]) - 5 * DAY for record in some)])
        waiting = set(rng.sample(vins, 2))  # if they are stale, they stay so for now
        marked, lost = rng.sample(vins, rng.random() < 0.1), rng.sample(vins, rng.random() < 0.1)
        for caller in (calm, shaken):
            for item in inputs:
                caller.engine.add_input(item)
            assert not caller.add_records(some)
            caller.engine.mark_for_recompute(marked)
            caller.engine.set_losses(dict.fromkeys(lost, "A file is damaged."))
            caller.advance(now, but=waiting)
        calm.commit()
        calm.send()
        shaken.commit(ages=rng.random() < 0.2)
        if rng.random() < 0.2:  # before the outbox is sent
            restart(shaken, calm)
        shaken.send()
        if rng.random() < 0.2:
            shaken.commit(ages=False)
            restart(shaken, calm)
        assert shaken.told() == calm.told()
    for caller in (calm, shaken):
        caller.advance(END)
        caller.commit()
        caller.send()
    assert shaken.told() == calm.told() != []
    assert shown(shaken.engine) == shown(calm.engine)
    assert shaken.snapshots == calm.snapshots
    assert shaken.standing_lives() == calm.standing_lives()


def restart(shaken, calm):
    shaken.restart()
    # A change can lie within the older window that was saved, and before the newer one.
    calm.mend(but=shaken.engine.stale())
    shaken.mend(but=calm.engine.stale())
    assert shaken.engine.newest == calm.engine.newest


@pytest.mark.parametrize("seed", range(4))
def test_a_refold_gives_what_a_recompute_gives(seed):
    rng, (records, messages) = random.Random(seed), fleet(seed, 6)
    refolded, recomputed = Caller(), Caller()
    for some in cut(rng, jumbled(rng, records, 10), 8):
        saved = rng.random() < 0.6  # the other entries still wait in the engine
        for caller in (refolded, recomputed):
            caller.add_records(some)
            caller.commit(ages=saved)
    for caller in (refolded, recomputed):
        caller.engine.add_stored(messages)
    assert len(refolded.engine.stale()) == 6
    refolded.archive = None
    recomputed.recompute(recomputed.engine.stale())
    for caller in (refolded, recomputed):
        caller.advance(END)
        caller.commit()
        caller.send()
    assert refolded.entries == recomputed.entries != []
    assert shown(refolded.engine) == shown(recomputed.engine)
    assert (refolded.snapshots, refolded.lives) == (recomputed.snapshots, recomputed.lives)


def settled(seed=1):
    caller, (records, messages) = Caller(), fleet(seed, 3)
    caller.engine.add_stored(messages)
    for some in cut(random.Random(0), [r for r in records if r["time"] < NOW - days(1)], 5):
        caller.add_records(some)
        caller.commit()
    caller.advance(END - DAY)
    caller.send()
    caller.commit()
    return caller, records


def late_job(caller, days_ago):
    vin = next(v for v, truck in shown(caller.engine)[0].items() if not truck["retired"])[0]
    return Replacement(vin=vin, component="turbo", time=NOW - days(days_ago))


def test_a_refold_emits_only_from_the_change_and_a_stale_truck_nothing():
    caller, _ = settled()
    caller.engine.add_input(job := late_job(caller, 60))
    caller.engine.advance(END)
    assert job.vin not in caller.engine.take_history().snapshots["vin"].to_pylist()
    caller.advance(END)
    snapshots, lives = caller.engine.take_history()
    times = set(snapshots["as_of"].to_pylist())
    assert (len(times), min(times)) == (60, (NOW - days(59)).replace(hour=0))
    assert job.time in lives["time"].to_pylist()


def test_a_truck_with_a_chunk_missing_needs_the_archive():
    caller, _ = settled()
    caller.engine.add_input(job := late_job(caller, 60))
    del caller.saved.folded[job.vin][-1]
    assert caller.saved.refold(caller.engine, [job.vin]) == {job.vin}
    assert (caller.engine.stale(), caller.engine.stale_count) == ([job.vin], 1)


def test_history_is_put_right_when_a_change_was_undone_just_before_a_restart():
    caller, _ = settled()
    right, job = dict(caller.snapshots), late_job(caller, 60)
    caller.engine.add_input(job)
    caller.advance(END - DAY)
    caller.engine.add_input(replace(job, cancelled=True))
    caller.commit(ages=False)
    caller.restart()
    caller.advance(END - DAY)
    caller.commit()
    assert caller.snapshots == right


def test_a_replacement_within_the_saved_window_needs_no_refold_after_a_restart():
    caller, _ = settled()
    caller.engine.add_input(late_job(caller, 2))
    caller.commit(ages=False)
    caller.restart()
    assert caller.engine.stale() == []


def run(caller, records, messages, replaced_by=LATER):
    """As a replay does. `messages` has those of the earlier runs too."""
    caller.restart()
    engine = caller.engine
    engine.restate(messages)
    if late := caller.add_records(records):
        caller.recompute(late)
    reopened = engine.reopen_decisions()
    caller.entries = [entry for entry in caller.entries if entry.decision.vin not in reopened]
    caller.mend()
    if engine.newest:
        engine.advance(engine.newest, replaced_by)
    assert engine.stale() == []
    caller.send()
    caller.commit()
    return reopened


def decisions(caller):
    return {(e.decision.id, e.decision.revision): e.decision for e in caller.told()}


@pytest.mark.parametrize("seed", first_in_ci(6, range(12)))
def test_any_split_into_runs_gives_the_result_of_one_run(seed):
    rng, (records, messages) = random.Random(seed), fleet(seed, 4)
    whole, split, count = Caller(), Caller(), rng.randint(2, 9)
    run(whole, records, messages)
    parts = cut(rng, jumbled(rng, records, rng.choice([0, 0, 10, 60])), count)
    if rng.random() < 0.3:
        rng.shuffle(parts)
    inputs = cut(rng, messages, rng.choice([1, count]))
    by_clock = rng.randrange(count)  # in so many runs, only the replacements up to then count
    for index, some in enumerate(parts):
        so_far = [item for part in inputs[: index + 1] for item in part]
        run(split, some, so_far, None if index < by_clock else LATER)
    assert decisions(split) == decisions(whole) != {}
    assert shown(split.engine) == shown(whole.engine)
    assert split.standing_lives() == whole.standing_lives()
    assert split.snapshots.items() >= whole.snapshots.items()


def test_an_ordinary_next_day_reopens_nothing():
    caller, records = settled()
    caller.restart()
    assert run(caller, [r for r in records if r["time"] >= NOW - days(1)], fleet(1, 3)[1]) == []
    job = late_job(caller, 100)
    own = [item for item in fleet(1, 3)[1] if item.vin == job.vin]
    assert run(caller, [], [*own, job]) == [job.vin]


def test_history_is_handed_over_whenever_much_of_it_waits():
    def snapshots(in_parts):
        engine, taken = Engine(MODEL), []
        if in_parts:
            engine.on_full = lambda: taken.append(engine.take_history().snapshots)
        for vin in (vins := [f"T{number}" for number in range(300)]):
            engine.add_input(Truck(vin=vin, in_service=(NOW - days(1000)).date()))
        engine.add_records(batch(record(NOW - days(1000), vin) for vin in vins))
        engine.advance(END)
        return [*taken, engine.take_history().snapshots]

    parts, [whole] = snapshots(True), snapshots(False)
    assert len(parts) > 1
    assert pa.concat_tables(parts) == whole


def test_the_next_stop_moves_on_past_one_that_came_too_soon_for_a_decision():
    engine = Engine(MODEL)
    engine.add_input(Truck(vin="A", keep_until=date(2025, 11, 2), service_interval_months=3))
    engine.add_records(batch([record("2024-04-25")]))
    for day, stop in (("2024-04-26", date(2024, 5, 2)), ("2024-05-10", date(2024, 8, 2))):
        engine.advance(moment(day))
        assert engine.current(moment(day)).trucks["next_stop"].to_pylist() == [stop]
