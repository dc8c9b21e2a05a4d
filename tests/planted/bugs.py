"""Bugs that the tests must catch. Each replaces one piece of text in one file."""

from typing import NamedTuple


class Bug(NamedTuple):
    name: str
    path: str
    right: str
    wrong: str
    tests: str  # where a test must fail; none of them needs Kafka


ENGINE, STORE = "tests/streams/engine", "tests/streams/store"
CHECKPOINT = "tests/streams/worker/test_checkpoint.py"

BUGS = [
    Bug(
        "a review comes a second late",
        "streams/engine/review_schedule.py",
        "wake <= moment.now",
        "wake < moment.now",
        ENGINE,
    ),
    Bug(
        "a decision is due a second early",
        "streams/engine/due_decisions.py",
        "due = (stop.day - settings.lead_days) * DAY",
        "due = (stop.day - settings.lead_days) * DAY - 1",
        ENGINE,
    ),
    Bug(
        "a decision counts the records of its due second",
        "streams/engine/trucks.py",
        "inclusive=False",
        "inclusive=True",
        ENGINE,
    ),
    Bug(
        "a decision rests on the moment a second before its due time",
        "streams/engine/answers.py",
        "totals = trucks.totals_before(numbers, times)",
        "totals = trucks.totals_before(numbers, times - 1)",
        ENGINE,
    ),
    Bug(
        "a decision rests on the moment a second after its due time",
        "streams/engine/answers.py",
        "[request.totals_time for request",
        "[request.totals_time + 1 for request",
        ENGINE,
    ),
    Bug(
        "the forecast ignores the southern hemisphere",
        "decision/ages/forecast.py",
        "truck_swings(model, now.mix, now.southern)",
        "truck_swings(model, now.mix, now.southern & False)",
        "tests/decision/test_southern.py",
    ),
    Bug(
        "the commit comes before the archive",
        "streams/worker/checkpoint.py",
        "            self.archive,",
        "            self.write_state,\n            self.commit,\n            self.archive,",
        CHECKPOINT,
    ),
    Bug(
        "a worker that has lost its claim can still commit",
        "streams/store/transaction.py",
        "if any(catalog.of(number).claim != claim for number, claim in claims.items()):",
        "if False:",
        f"{CHECKPOINT} -k freezes",
    ),
    Bug(
        "a recovery leaves out the records since the ages were saved",
        "streams/saved_state.py",
        "            self._merge_unsaved(catalog)\n",
        "",
        "tests/streams/worker/test_store_as_truth.py -k trickle",
    ),
    Bug(
        "a restored store goes unnoticed",
        "streams/worker/loading.py",
        "changelog.stamp_us > start.stamp_us",
        "False",
        "tests/streams/worker/test_store_as_truth.py -k restore",
    ),
    Bug(
        "a record in the last second before an open decision does not refresh it",
        "streams/engine/review_schedule.py",
        "earliest_new < self.watch",
        "earliest_new < self.watch - 1",
        ENGINE,
    ),
    Bug(
        "a replacement at the start of the stop's day revises its advice",
        "streams/engine/due_decisions.py",
        "if time < stop.day * DAY]",
        "if time <= stop.day * DAY]",
        ENGINE,
    ),
    Bug(
        "a replacement dated ahead does not wake its truck",
        "streams/engine/due_decisions.py",
        "job = min([job, *(time for time in news if time > replaced_by)])",
        "pass",
        ENGINE,
    ),
    Bug(
        "a stop that is over is still the next",
        "streams/engine/due_decisions.py",
        "((stop.day + 1) * DAY for",
        "((stop.day + 2) * DAY for",
        ENGINE,
    ),
    Bug(
        "a truck is silent a second early",
        "streams/engine/answers.py",
        "last_seen > silent_after",
        "last_seen >= silent_after",
        ENGINE,
    ),
    Bug(
        "a part replaced in the due second keeps its age",
        "streams/engine/answers.py",
        "new = replaced >= times",
        "new = replaced > times",
        ENGINE,
    ),
    Bug(
        "a sent outbox is not saved as empty",
        "streams/engine/engine.py",
        "self._trucks.put(truck, ledger)",
        "self._trucks.ledgers.put(truck, ledger)",
        ENGINE,
    ),
    Bug(
        "a corrected replacement stands beside the first",
        "decision/paperwork.py",
        "if entry.id != item.id]",
        "if True]",
        ENGINE,
    ),
    Bug(
        "a restart forgets which trucks are stale",
        "streams/engine/loading.py",
        "staleness.since[places] = block.stale_since",
        "pass",
        ENGINE,
    ),
    Bug(
        "a restart forgets when to review",
        "streams/engine/loading.py",
        "column[places] = values",
        "pass",
        ENGINE,
    ),
    Bug(
        "a contract is in force on its end date",
        "decision/cover.py",
        "if day < day_of(contract.end)",
        "if day <= day_of(contract.end)",
        ENGINE,
    ),
    Bug(
        "a cancelled replacement keeps its life in the store",
        "streams/engine/amending.py",
        "history.take_back(truck, before - after)",
        "pass",
        ENGINE,
    ),
    Bug(
        "a part fitted in a gap gets all of the gap's distance",
        "decision/ages/counters.py",
        "weighted *= max(time - installed, 0.0) / (time - since)",
        "pass",
        ENGINE,
    ),
    Bug(
        "an input revives after the cancellation that overtook it",
        "decision/paperwork.py",
        "_TOOK_BACK if taken else _WAITING",
        "_TOOK_BACK",
        ENGINE,
    ),
    Bug(
        "a rewritten old revision wins over a newer one",
        "streams/store/views.py",
        '"revision DESC, written DESC"',
        '"written DESC"',
        STORE,
    ),
    Bug(
        "a decision is closed on the day of its stop",
        "streams/store/views.py",
        "WHERE stop_date >= now::DATE",
        "WHERE stop_date > now::DATE",
        STORE,
    ),
    Bug(
        "another part's replacement closes a decision",
        "streams/store/views.py",
        " AND r.component = d.component",
        "",
        STORE,
    ),
    Bug(
        "a write from a slow clock ranks below an earlier one",
        "streams/store/transaction.py",
        ", floor) + 1",
        ", 0) + 1",
        STORE,
    ),
    Bug(
        "a merged file takes its oldest source's stamp",
        "streams/store/transaction.py",
        "max(file.stamp_us for file in files)",
        "min(file.stamp_us for file in files)",
        STORE,
    ),
    Bug(
        "a file is published without being flushed",
        "streams/store/folder.py",
        "            _sync(temporary)\n",
        "",
        STORE,
    ),
    Bug(
        "retention erases the first position that it should keep",
        "streams/store/retention.py",
        "pc.less(rows[dated_by]",
        "pc.less_equal(rows[dated_by]",
        STORE,
    ),
    Bug(
        "retention forgets the hemisphere",
        "streams/store/retention.py",
        "np.less(lat, 0)",
        "np.less(lat, -90)",
        STORE,
    ),
]
