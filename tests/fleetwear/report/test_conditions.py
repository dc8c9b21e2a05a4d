"""Signals, call-ins, shared stops and versions, in the report and in `explain`."""

from datetime import date

import pytest

from fleetwear.report.page import write_report
from schemas.inputs import Contract, Replacement
from schemas.model_file import parse_model
from streams.store.store import Store
from tests.replay.support import run
from tests.streams.api.test_routes import rows, served
from tests.streams.engine.conditions import TEXT, fleet
from tests.streams.engine.support import at, daily, record

NAME = "<b>tension"


def plain(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """JOB's stop of 1 July 2025 is decided. CALLED's and QUIET's of 1 November are not."""
    model = parse_model(TEXT.replace(".tension", f'."{NAME}"'))
    inputs, records = [], []
    for vin, month in (("JOB", 1), ("CALLED", 5), ("QUIET", 5)):
        start, end = date(2023, month, 1), date(2029, month, 1)
        inputs.append(Contract(vin=vin, start=start, end=end, dealer="North"))
        readings = {"lamp": 0} if vin == "QUIET" else {"lamp": 0, NAME: 50}
        records += daily("2025-04-01T09:00", 76, vin=vin, readings=readings)
    records.append(record("2025-06-16T09:00", "JOB", readings={"lamp": 0, NAME: 12.5}))
    records.append(record("2025-06-20T09:00", "CALLED", readings={"lamp": 1}))
    folder = tmp_path_factory.mktemp("conditions")
    assert run(folder, records, inputs, model).open_call_ins == 1
    return folder


def test_the_page_shows_the_call_in_the_job_and_the_signals(folder, tmp_path):
    headline = write_report(Store.open(folder), tmp_path / "report.html")
    page = plain((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert (headline.open_call_ins, headline.open_replacements) == (1, 2)
    assert '20 Jun 2025</td> <td class="vin">CALLED</td>' in page
    assert "one job: 2 parts share a set-up of €200" in page
    assert "&lt;b&gt;tension reads 12.5: 8.0 times the risk" in page
    assert "below 40, the risk is 2.0 times the usual; below 20, the risk is 8.0 times" in page
    assert NAME not in page


def test_the_route_of_call_ins_has_the_open_one(folder):
    with served(Store.open(folder)) as client:
        [row] = rows(client, "call-ins", dealer="North")
        assert rows(client, "call-ins", dealer="South") == []
    assert (row["vin"], row["component"], row["reason"][:17]) == (
        "CALLED",
        "pump",
        "Call the truck in",
    )


def test_explain_says_what_weighed_and_what_shares_the_stop(folder, cli):
    job, called, quiet = (plain(cli("explain", folder, v).out) for v in ("JOB", "CALLED", "QUIET"))
    assert f"Its signal {NAME} reads 12.5, which makes a failure 8.0 times as likely." in job
    assert "Its signal lamp reads 0, which adds nothing to the risk." in job
    assert "It shares the stop with the pump: one job, which pays the set-up of €200 once." in job
    assert "Pump: call the truck in now" in called
    assert f"Its signal {NAME} has never been read on this part. What it may show" in quiet
    pump, _ = cli("explain", folder, "CALLED", "--json").json["components"]
    assert (pump["call_in"]["action"], pump["next_stop"]["signals"][0]["ratio"]) == ("call_in", 60)


def test_a_wrong_model_is_named_in_a_warning_and_a_learned_one_by_its_version(tmp_path, cli):
    contracts, records, jobs = fleet(12)
    model, job = parse_model(TEXT), {"vin": "T000", "component": "belt", "kind": "corrective"}
    jobs += [Replacement(**job, time=at(f"2023-{month:02}-20")) for month in range(2, 13)]
    run(tmp_path / "fixed", records, contracts + jobs, model)
    said = cli("report", tmp_path / "fixed")
    assert "failures seen, where the model expects" in plain(said.err)
    assert "The model disagrees" in (tmp_path / "fixed/report.html").read_text(encoding="utf-8")

    name = run(tmp_path / "learned", records, contracts + jobs, model, learn=True).model_version
    assert "the model expects" not in cli("report", tmp_path / "learned").err
    assert f"Version {name}, learned" in (tmp_path / "learned/report.html").read_text("utf-8")
    assert f"rests on version {name} of" in plain(cli("explain", tmp_path / "learned", "T001").out)
