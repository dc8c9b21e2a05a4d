"""A replay that learns, one that only warns, and `fleetwear versions`."""

from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from msgspec.structs import replace

from decision.calendar import seconds_of
from decision.fitting.learning import check_failures
from decision.quarters import quarter_of
from fleetwear import back_up_store, check_store, erase_truck, forecast_dealer_spares
from replay.rebuild import rebuild_replayed
from replay.run import replay
from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Truck
from schemas.model_file import load_model, parse_model
from streams.analysis.drift import failure_checks
from streams.analysis.lives import read_lives
from streams.analysis.past_lives import reading_past
from streams.analysis.versions import stored_versions, version_in_force
from streams.engine.review import LeftDue
from streams.intake.parsed import Parsed
from streams.store import version_notes
from streams.store.store import Store
from tests.replay.support import views
from tests.store_support import s3_bucket, s3_endpoint  # noqa: F401
from tests.streams.worker.fleets import Fleet, assert_same, learning_fleet, with_scale

APRIL, JULY = (datetime(2025, month, 1, tzinfo=UTC) for month in (4, 7))
PART = "starter_motor"


@pytest.fixture(scope="module")
def fleet():
    return learning_fleet()


@pytest.fixture(scope="module")
def whole(fleet, tmp_path_factory):
    return fleet.replayed(tmp_path_factory.mktemp("whole"), learn=True)


@pytest.fixture
def no_decisions(monkeypatch):
    """Spares the policy tables."""
    monkeypatch.setattr("streams.engine.engine.review_due", lambda *_: LeftDue(0, 0))


def records_of(fleet):
    return pa.Table.from_batches(fleet.batches)


def run(folder, fleet, records=None, inputs=(), model=None, **options):
    batches = [] if records is None else records.to_batches()
    parsed = [Parsed(batch, [], Counter(), len(batch)) for batch in batches]
    return replay(parsed, inputs, Store.create(folder, "replay"), model or fleet.model, **options)


def decisions(store):
    return {"decisions": store.query("FROM decisions ORDER BY id")}


def copy_of(store, folder):
    back_up_store(store.location, folder)
    return Store.open(folder)


def test_each_quarter_moves_toward_the_truth_and_each_decision_names_its_version(fleet, whole):
    first, second = stored_versions(whole)
    assert (first.evidence_until, first.since) == (APRIL, APRIL.replace(day=15))
    scales = [m.components[PART].modes["corrosion"].scale for m in (fleet.model, second.model)]
    assert scales[1] < 0.8 * scales[0]
    assert second.evidence[PART]["failures"] > 2 * second.evidence[PART]["expected_by_prior"]
    assert version_in_force(whole) == (second.name, second.model)
    assert whole.read_model() == fleet.model
    for row in whole.query("FROM decisions WHERE revision = 1").to_pylist():
        begun = [one.name for one in (first, second) if one.since <= row["decided_at"]]
        assert row["model_version"] == [None, *begun][-1]
    demand = [forecast_dealer_spares(whole, months=1, model=m) for m in (None, second.model)]
    assert demand[0] == demand[1]


def test_later_runs_keep_learning_and_equal_one_run_even_after_late_paperwork(
    fleet, whole, tmp_path
):
    records = records_of(fleet)
    late = next(
        item
        for item in fleet.inputs
        if isinstance(item, Replacement) and APRIL.replace(month=1) < item.time < APRIL
    )
    early = pc.less(records["time"], JULY.replace(day=20))
    run(tmp_path, fleet, records.filter(early), [i for i in fleet.inputs if i != late], learn=True)
    assert stored_versions(Store.open(tmp_path))[0] != stored_versions(whole)[0]
    summary = run(tmp_path, fleet, records.filter(pc.invert(early)), [late])

    assert (summary.learning, summary.model_version) == (True, version_in_force(whole)[0])
    assert stored_versions(Store.open(tmp_path)) == stored_versions(whole)
    assert_same(decisions(Store.open(tmp_path)), decisions(whole))


@pytest.mark.study
def test_a_daily_run_fits_only_a_quarter_that_is_new(fleet, whole, tmp_path, monkeypatch):
    from streams.analysis import learning

    records, fits, learn = records_of(fleet), [], learning.learn
    monkeypatch.setattr(learning, "learn", lambda *given: (fits.append(1), learn(*given))[1])
    for start, end, count in ((1, 7, 1), (7, 9, 2), (9, 11, 2)):
        times = [pc.less(records["time"], JULY.replace(month=m, day=2)) for m in (start, end)]
        part = records.filter(times[1] if start == 1 else pc.and_not(times[1], times[0]))
        run(tmp_path, fleet, part, fleet.inputs, learn=True)
        assert len(fits) == count
    assert stored_versions(Store.open(tmp_path)) == stored_versions(whole)
    assert_same(views(tmp_path), views(whole.location))


def test_nothing_from_after_a_quarters_start_reaches_its_version(fleet, whole, tmp_path):
    """All trucks but one fall silent; the others are sold, or get new contracts and failures."""
    records, vins = records_of(fleet), whole.query("FROM trucks ORDER BY vin")["vin"].to_pylist()
    kept = pc.or_(pc.less(records["time"], APRIL), pc.equal(records["vin"].cast("str"), vins[0]))
    inputs = [i for i in fleet.inputs if not (isinstance(i, Replacement) and i.time >= APRIL)]
    inputs += [Truck(vin=vin, retired=APRIL.date().replace(day=3)) for vin in vins[1::3]]
    inputs += [
        Contract(vin=vin, start=APRIL.date().replace(day=2), application="construction")
        for vin in vins[2::3]
    ]
    inputs += [
        Replacement(vin=vin, component=PART, time=APRIL.replace(day=5), kind="corrective")
        for vin in vins
    ]
    run(tmp_path, fleet, records.filter(kept), inputs, learn=True)
    first, second = stored_versions(Store.open(tmp_path))
    assert first == stored_versions(whole)[0]
    assert second != stored_versions(whole)[1]


@pytest.mark.study
def test_the_lives_at_a_quarters_start_are_those_of_a_run_up_to_then(tmp_path, no_decisions):
    model = load_model("examples/four_components.toml")
    fleet = Fleet(model, trucks=16, months=18, messy_share=0.5, silent_share=0.2)
    run(tmp_path / "then", fleet, records_of(fleet), fleet.inputs, until=seconds_of(JULY))
    then, now = Store.open(tmp_path / "then"), fleet.replayed(tmp_path / "now")
    quarter = quarter_of(seconds_of(JULY))
    with reading_past(now.folder, now.log.read().files, model, [quarter]) as past:
        found = past.at(quarter)
    assert len(found) > 1
    for check in failure_checks(then):
        lives, expected = found[check.component], read_lives(then, model, check.component).lives
        assert (lives.ending == expected.ending).all()
        np.testing.assert_allclose(lives.ages, expected.ages, rtol=1e-6)
        exact = check_failures(model, check.component, expected)
        for quick in (check, check_failures(model, check.component, lives)):
            assert quick.seen == exact.seen
            assert quick.expected == pytest.approx(exact.expected, rel=0.05)


def test_a_pin_keeps_passed_stops_as_they_were_even_through_a_rebuild(whole, cli, tmp_path):
    store = copy_of(whole, tmp_path / "copy")
    first, second = stored_versions(store)
    listed = cli("versions", store.location, "--json").json
    assert [version["name"] for version in listed["versions"]] == [first.name, second.name]
    assert listed["versions"][1]["evidence"] == second.evidence
    assert f"Version {second.name} is in force" in cli("versions", store.location).out
    assert parse_model(cli("versions", store.location, "--show", first.name).out) == first.model

    assert "fleetwear rebuild" in cli("versions", store.location, "--pin", first.name).err
    assert rebuild_replayed(store, None, None).model_version == first.name
    today = store.query("SELECT max(as_of)::DATE AS today FROM trucks")["today"][0].as_py()
    passed = "FROM decisions WHERE stop_date < ? ORDER BY id"
    assert store.query(passed, [today]) == whole.query(passed, [today])
    names = store.query(passed.replace("<", ">="), [today])["model_version"].to_pylist()
    assert set(names) == {first.name}

    assert cli("versions", store.location, "--back", "--json").json["pinned"] == "prior"
    assert version_in_force(store) == (None, store.read_model())
    for wrong, cause in (
        (["--back"], "none came before"),
        (["--pin", "2025Q9"], "is no version"),
        (["--show", "../x"], "is no version"),
        (["--back", "--unpin"], "only one"),
    ):
        refused = cli("versions", store.location, *wrong)
        assert (refused.status, cause in refused.err) == (2, True)
    assert cli("versions", store.location, "--unpin", "--json").json["in_force"] == second.name


@pytest.mark.study
def test_a_new_model_and_no_learning_leave_the_old_versions_on_record(fleet, whole, cli, tmp_path):
    store, old = copy_of(whole, tmp_path / "copy"), stored_versions(whole)
    run(store.location, fleet, model=(other := with_scale(fleet.model, 0.8)))
    assert len(stored_versions(store)) == 4
    assert "another model" in cli("versions", store.location, "--pin", old[0].name).err

    assert not run(store.location, fleet, model=other, learn=False).learning
    assert set(store.query("FROM decisions")["model_version"].to_pylist()) == {None}
    assert "is not learning" in cli("versions", store.location, "--pin", "prior").err
    assert all(version in stored_versions(store) for version in old)


def test_a_run_that_fails_stores_no_version(fleet, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    monkeypatch.setattr("replay.run.write_decisions", fail)
    with pytest.raises(OSError, match="full"):
        fleet.replayed(tmp_path, learn=True)
    assert not Store.open(tmp_path).notes()


def test_versions_outlast_an_erasure_and_a_damaged_one_is_made_again(fleet, whole, tmp_path):
    store, expected = copy_of(whole, tmp_path / "copy"), stored_versions(whole)
    path = tmp_path / "copy" / "notes" / f"learning-{expected[0].name}.json"
    path.write_bytes(path.read_bytes().replace(b"scale", b"scala"))
    assert stored_versions(store) == expected[1:]
    assert not check_store(store.location).sound
    run(store.location, fleet, inputs=[Truck(vin="611")])  # an id that is also a cost
    erase_truck(store.location, "611")
    assert stored_versions(store) == expected
    assert check_store(store.location).sound

    version_notes.write_version(store.folder, replace(expected[0], format_version=2))
    with pytest.raises(InputError, match="upgrade fleetwear"):
        version_in_force(store)


def test_a_repair_says_what_the_loss_of_a_version_or_a_pin_means(whole, cli, tmp_path):
    store, last = copy_of(whole, tmp_path / "copy"), stored_versions(whole)[-1].name
    cli("versions", store.location, "--pin", "prior")
    for name in (last, "pins", "choice"):
        (tmp_path / "copy" / "notes" / f"learning-{name}.json").write_text("{")
    said = cli("check", store.location, "--repair").out
    for words in (f"Version {last} is lost", "The pins are lost", "Learning is now on"):
        assert words in said


@pytest.mark.study
def test_the_report_says_when_the_decisions_have_not_followed_a_pin(whole, cli, tmp_path):
    store, page = copy_of(whole, tmp_path / "copy"), tmp_path / "report.html"
    cli("versions", store.location, "--pin", "prior")
    for behind in (True, False):
        cli("report", store.location, "--out", page)
        assert ("they follow the pin" in page.read_text(encoding="utf-8")) == behind
        rebuild_replayed(store, None, None)


@pytest.mark.study
def test_on_s3_the_first_version_to_be_stored_counts(whole, s3_bucket):  # noqa: F811
    store, (first, _) = Store.create(f"{s3_bucket}/store", "live"), stored_versions(whole)
    assert version_notes.create_version(store.folder, first) == first
    assert version_notes.create_version(store.folder, replace(first, evidence={})) == first
    assert stored_versions(store) == [first]


def test_the_summary_warns_of_a_wrong_model_unless_it_is_learning(
    fleet, whole, cli, tmp_path, no_decisions
):
    assert not any(check.disagree for check in failure_checks(whole))
    right = run(tmp_path, fleet, records_of(fleet), fleet.inputs, with_scale(fleet.model, 0.25))
    assert [check.disagree for check in right.failures] == [False]

    wrong = cli("rebuild", tmp_path, "--json", "--model", "schemas/default_model.toml")
    [check] = wrong.json["failures"]
    assert check["disagree"]
    assert f"warning: starter motor: {check['seen']} failures seen, where the model" in wrong.err
    assert "--learn" in wrong.err


def test_no_replacements_at_all_are_taken_for_unreported_and_teach_nothing(
    fleet, tmp_path, no_decisions
):
    inputs = [item for item in fleet.inputs if not isinstance(item, Replacement)]
    model = with_scale(fleet.model, 0.25)
    summary = run(tmp_path, fleet, records_of(fleet), inputs, model, learn=True)
    [check] = summary.failures
    assert (check.seen, check.disagree, summary.model_version) == (0, True, None)
    assert "unreported failures are the likely cause" in check.sentence


def test_replacements_of_no_kind_teach_nothing(fleet, tmp_path, no_decisions):
    model = with_scale(fleet.model, 0.1)
    inputs = [replace(i, kind=None) if isinstance(i, Replacement) else i for i in fleet.inputs]

    [check] = run(tmp_path, fleet, records_of(fleet), inputs, model, learn=True).failures
    assert (check.seen, check.disagree) == (0, True)
    assert "no kind" in check.sentence
    version = stored_versions(Store.open(tmp_path))[-1]
    assert version.model == model
    assert "no kind" in version.evidence[PART]["note"]
