"""What a run reads of a used store, and how it meets kills, other runs, damage and erasures."""

import os
from datetime import date, timedelta

import pytest
from msgspec.structs import replace

from decision.calendar import seconds_of
from replay.run import replay
from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Stop, Truck
from schemas.model_file import load_model
from schemas.outputs import Reject
from streams.store.catalog import Change, Deployment
from streams.store.erased import erasure_of
from streams.store.erasure import erase
from streams.store.folder import LocalFolder
from streams.store.layout import KEYED, TABLES
from streams.store.store import Store
from tests.replay.support import counted_by_sql, figures, parsed, run, views
from tests.streams.engine.histories import MODEL
from tests.streams.engine.support import at, record
from tests.streams.worker.fleets import assert_same

CONTRACTS = [
    Contract(vin=vin, start=date(2021, 1, 1), end=date(2027, 1, 1), service_interval_months=3)
    for vin in "AB"
]
JOB = Replacement(vin="A", component="starter_motor", time=at("2023-10-20"))


def days(first, end):
    times = (at("2023-10-01T06:00") + timedelta(days=day) for day in range(first, end))
    return [record(t, vin, region="wet", trigger="engine_on") for t in times for vin in "AB"]


@pytest.fixture
def store(tmp_path):
    run(tmp_path / "store", days(0, 70), CONTRACTS)
    return Store.open(tmp_path / "store")


@pytest.fixture
def assert_one_run(store, tmp_path):
    def check(summary, records, inputs=CONTRACTS, **options):
        whole = run(tmp_path / "whole", records, inputs, **options)
        assert_same(views(store.location), views(tmp_path / "whole"))
        assert figures(summary) == figures(whole)
        assert on_disk(store) == store.log.read().listed.keys()

    return check


@pytest.fixture
def opened(monkeypatch):
    """The tables of which a file has been read."""
    tables = set()

    def watched(method):
        def call(folder, path):
            tables.add(path.partition("/")[0])
            return method(folder, path)

        return call

    for name in ("open", "read", "local_copy"):
        monkeypatch.setattr(LocalFolder, name, watched(getattr(LocalFolder, name)))
    return tables


def on_disk(store):
    return {entry.path for table in TABLES for entry in store.folder.entries(table)}


def flip_a_bit(store, table):
    path = store.folder.root / store.files(table)[0]
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_an_ordinary_next_day_reads_only_the_state(store, opened, assert_one_run):
    for day in range(70, 80):  # on one of which decisions fall due
        summary = run(store.location, days(day, day + 1))
    assert opened & set(TABLES) <= {*KEYED, "decisions"}
    assert len(store.files("decisions")) == 2
    assert len(store.files("folded")) < 8
    assert_one_run(summary, days(0, 80))


def test_a_late_replacement_reads_no_archive(store, opened, assert_one_run):
    decisions = store.files("decisions")
    summary = run(store.location, days(70, 71), [JOB])
    assert "folded" in opened
    assert "records" not in opened
    assert set(decisions) < set(store.files("decisions"))
    assert_one_run(summary, days(0, 71), [*CONTRACTS, JOB])


def test_a_cancelled_stop_takes_its_decisions_out_of_the_files(store, assert_one_run):
    stop = Stop(vin="A", date=date(2023, 12, 15))
    run(store.location, [], [stop])
    decided = f"FROM decisions WHERE stop_date = '{stop.date}'"
    assert store.query(decided).num_rows
    inputs = [stop, Stop(vin="A", date=stop.date, cancelled=True)]
    summary = run(store.location, [], inputs[1:])
    assert not store.query(decided).num_rows
    assert_one_run(summary, days(0, 70), [*CONTRACTS, *inputs])


def test_contracts_that_come_again_each_day_are_stored_once(store):
    for day in range(70, 79):
        stop = Stop(vin="C", date=date(2024, 1, day - 60))
        run(store.location, days(day, day + 1), [*CONTRACTS, stop])
    assert [item.vin for item in store.read_inputs()] == ["A", "B", *"C" * 9]
    assert len(store.files("inputs")) < 8


def test_inputs_and_records_that_a_program_has_appended_count(store, assert_one_run):
    store.append("records", parsed(days(70, 72))[0].records)
    run(store.location, days(72, 73))
    store.append_inputs([JOB])
    assert_one_run(run(store.location, days(73, 74)), days(0, 74), [*CONTRACTS, JOB])


def test_a_clock_that_moves_back_takes_back_what_came_after(tmp_path):
    """The record far ahead is believed until there is enough evidence against it."""
    first, rest = [*days(0, 1), record("2024-06-01")], days(1, 30)
    assert run(tmp_path / "split", first, CONTRACTS).as_of == at("2024-06-01")
    summary = run(tmp_path / "split", rest)
    assert figures(summary) == figures(run(tmp_path / "whole", first + rest, CONTRACTS))
    assert summary.as_of == rest[-1]["time"]
    assert_same(views(tmp_path / "split"), views(tmp_path / "whole"))


def assert_runs_are_one(folder, *runs):
    """Each run is a pair of records and inputs."""
    for records, inputs in runs:
        run(folder / "split", records, inputs)
    records = sorted((one for some, _ in runs for one in some), key=lambda one: one["time"])
    run(folder / "whole", records, [one for _, some in runs for one in some])
    assert_same(views(folder / "split"), views(folder / "whole"))


@pytest.mark.parametrize("end", [70, 61], ids=["late", "in the window of a single day"])
def test_an_older_log_takes_back_the_first_snapshot_of_an_unknown_truck(tmp_path, end):
    """After a long silence, such a truck has none until the day after it is heard again."""
    assert_runs_are_one(tmp_path, (days(60, end), []), (days(0, 10), []))


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_replacement_before_the_day_in_service_counts_whenever_it_comes(tmp_path, cancelled):
    new = Truck(vin="A", in_service=date(2023, 12, 5))
    job = Replacement(vin="A", component="starter_motor", time=at("2023-11-05"))
    inputs = [new, job, replace(job, cancelled=True)][: 2 + cancelled]
    assert_runs_are_one(tmp_path, (days(0, 40), inputs[:-1]), (days(40, 70), inputs[-1:]))


def test_a_life_follows_the_records_that_come_later_on_its_last_day(tmp_path):
    """An engine start takes the place of its day's ignitions."""
    job = Replacement(vin="A", component="starter_motor", time=at("2023-10-11T09:00"))
    morning = [record(f"2023-10-11T{hour}:00", trigger="ignition_on") for hour in ("08", "10")]
    evening = [record("2023-10-11T18:00", trigger="engine_on")]
    assert_runs_are_one(tmp_path, (days(0, 10) + morning, [*CONTRACTS, job]), (evening, []))


def test_no_state_is_saved_while_records_are_held_back(store, assert_one_run):
    until = seconds_of(at("2023-12-12"))
    run(store.location, days(70, 80), until=until)
    progress = store.log.read().of(0)
    assert (progress.has_state, progress.clock) == (False, until)
    assert not [path for table in KEYED for path in store.files(table)]
    assert_one_run(run(store.location), days(0, 80))
    assert store.log.read().of(0).has_state


def test_a_run_that_is_killed_before_its_commit_leaves_nothing(store, monkeypatch, assert_one_run):
    def killed(*_):
        raise KeyboardInterrupt

    before = views(store.location)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("streams.store.transaction.Transaction.abandon", lambda _: None)
        patch.setattr("streams.store.transaction.Transaction.commit", killed)
        run(store.location, days(70, 90), [JOB])
    (half_written := store.folder.root / "records/.0123.tmp").touch()
    os.utime(half_written, (0, 0))
    assert on_disk(store) > store.log.read().listed.keys()
    assert_same(views(store.location), before)
    assert_one_run(run(store.location, days(70, 71)), days(0, 71))


@pytest.mark.parametrize("next_model", [MODEL, load_model()], ids=["as before", "as killed"])
def test_a_run_that_is_killed_before_its_notes_misleads_no_other(
    store, monkeypatch, assert_one_run, next_model
):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Store, "write_note", lambda *_: 1 / 0)
        run(store.location, days(70, 80), model=load_model())
    summary = run(store.location, days(80, 81), model=next_model)
    assert_one_run(summary, days(0, 81), model=next_model)


@pytest.mark.parametrize("inputs", [[], [JOB]], ids=["no file yet", "a file written"])
def test_of_two_runs_at_once_one_fails(store, inputs, assert_one_run):
    later = []

    def overtaken():
        yield from parsed(days(70, 90))
        later.append(run(store.location, days(70, 71)))

    with pytest.raises(OSError, match=r"another run has taken over .* has stored nothing"):
        replay(overtaken(), inputs, store, MODEL)
    assert_one_run(later[0], days(0, 71))


def test_a_store_that_has_gone_live_is_refused(store):
    version = store.log.commit(lambda _: Change(deployment=Deployment("c", "", "wear"))).version
    with pytest.raises(InputError, match="belongs to the workers of the group wear"):
        run(store.location, days(70, 71))
    assert store.log.read().version == version


@pytest.mark.parametrize("kept_open", [False, True])
def test_a_lost_last_entry_of_the_log_stops_the_run_before_it_removes_anything(store, kept_open):
    store.log.read()
    run(store.location, days(70, 71))
    entries, files = store.log.entries(), on_disk(store)
    store.folder.remove(entries[max(entries)].path)
    with pytest.raises(OSError, match=r"json is missing; run `fleetwear check .* --repair`"):
        replay(parsed(days(71, 72)), [], store if kept_open else Store.open(store.location), MODEL)
    assert on_disk(store) == files


@pytest.mark.parametrize("table", [*KEYED, "trucks", "ages", "doubts", "snapshots", "decisions"])
def test_a_missing_file_that_can_be_made_again_is(store, table, caplog, assert_one_run):
    store.folder.remove(path := store.files(table)[0])
    summary = run(store.location, days(70, 71), [JOB])
    assert f"{path} is missing, and is set aside" in caplog.text
    assert_one_run(summary, days(0, 71), [*CONTRACTS, JOB])
    assert store.log.read().losses == []


@pytest.mark.parametrize("table", [*KEYED, "decisions"])
def test_a_changed_file_that_the_run_meets_is_set_aside(store, table, caplog, assert_one_run):
    flip_a_bit(store, table)
    job = Replacement(vin="B", component="turbo", time=at("2023-10-20"))
    run(store.location, days(70, 71), [JOB, job])
    assert "has changed since it was written, and is set aside" in caplog.text
    assert_one_run(run(store.location), days(0, 71), [*CONTRACTS, JOB, job])


def test_the_trucks_of_a_damaged_archive_file_get_a_doubt_and_the_run_goes_on(store, caplog):
    flip_a_bit(store, "records")
    run(store.location, [record("2023-12-09", "C")])
    summary = run(store.location, [*days(70, 80), record("2023-10-05T12:00")])
    assert "records/p0000" in caplog.text
    assert (summary.accepted, summary.doubts["lost_data"]) == (21, 2)
    doubted = store.query("FROM decisions WHERE list_contains(doubts, 'lost_data')")
    assert set(doubted["vin"].to_pylist()) == {"A", "B"}
    assert counted_by_sql(store.location).items() <= figures(summary).items()


def test_the_ages_keep_what_a_lost_archive_file_held(store, tmp_path):
    for table in ("records", "snapshots"):
        store.folder.remove(store.files(table)[0])
    assert run(store.location, days(70, 71)).doubts["lost_data"] == 2
    run(tmp_path / "whole", days(0, 71), CONTRACTS)
    assert_same(views(store.location), {"ages": views(tmp_path / "whole")["ages"]})


def test_the_day_after_an_erasure_is_as_if_the_truck_had_never_been(store, opened, assert_one_run):
    erase(store, "A")
    opened.clear()
    summary = run(store.location, days(70, 80), CONTRACTS)
    assert "records" not in opened
    assert_one_run(summary, [one for one in days(0, 80) if one["vin"] == "B"], CONTRACTS[1:])


def test_the_summary_names_no_erased_truck_whose_log_comes_again(store):
    vin = "XLRTEH4300G000001"
    store.log.commit(lambda catalog: Change(erase=[erasure_of(catalog, vin)]))
    reject = Reject(source=f"{vin}.csv", position="1", code="bad_row", reason="", raw="51,5")
    assert run(store.location, days(70, 72), [], input_rejects=[reject]).erased == 1
    assert vin not in str(store.read_note("summary"))


@pytest.mark.parametrize("rebuild", [False, True])
def test_an_erased_truck_does_not_come_back(store, rebuild, caplog):
    store.log.commit(lambda catalog: Change(erase=[erasure_of(catalog, "A")]))
    reject = Reject(source="log", position="1", code="bad_time", reason="", raw="", vin="A")
    summary = run(store.location, days(70, 72), [JOB], input_rejects=[reject], rebuild=rebuild)
    assert (summary.accepted, summary.erased, summary.trucks) == (2, 4, 1)
    assert "left out 4 rows of trucks that have been erased" in caplog.text
    assert store.query("FROM records WHERE vin = 'A'").num_rows == 70
    assert not store.files("rejects")
    assert JOB not in store.read_inputs()
