"""Used trucks and untidy paperwork, from the files to what a user is shown."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from decision.fitting.data import LifeData
from decision.fitting.weibull import fit_weibull
from streams.api.routes import ROUTES, page_of
from streams.store.store import Store

VIN = "WMA06XZZ9KM100200"
CONTRACT = f"vin,start,end,dealer\n{VIN},2019-04-01,2027-04-01,East\n"
STOP = date(2023, 10, 1)


def log(vin=VIN, first=date(2019, 4, 2), km_a_day=None):
    """In Belfast every fifth day, until ten days before STOP."""
    last = STOP - timedelta(days=10)
    days = range((last - first).days % 5, (last - first).days + 1, 5)
    km = (f"{km_a_day * day}" if km_a_day else "" for day in days)
    rows = (
        f"{vin},{first + timedelta(days=day)},54.6,-5.9,{n}\n"
        for day, n in zip(days, km, strict=True)
    )
    return "vin,time,lat,lon,odometer_km\n" + "".join(rows)


class Fleet:
    def __init__(self, cli):
        self.cli = cli

    def replay(self, *flags, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(text, "utf-8")
        named = [f"{name}.csv" if name == "log" else f"--{name}={name}.csv" for name in files]
        return self.cli("replay", *named, *flags, "--out", "store", "--json")

    def rows(self, sql):
        return [tuple(row.values()) for row in Store.open("store").query(sql).to_pylist()]

    @property
    def advice(self):
        """The action and the age at the stop that is near."""
        return self.rows("SELECT action, round(age) FROM decisions WHERE stop_date > '2023-09-21'")


@pytest.fixture
def fleet(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Fleet(cli)


WORN = [("replace", 76)]  # 54 wet months, with one summer more than winters: 77.8 - 1.5


@pytest.mark.parametrize(
    "contracts",
    [
        CONTRACT,
        f"vin,start,end\n{VIN},2019-04-01,2023-04-20\n{VIN},2023-04-01,2027-04-01\n",
        f"vin,start,end\n{VIN},2023-04-01,2027-04-01\n",
        f"vin,start,term_months\n{VIN}*,2019-04-01,96\n",
        f"vin,start\n{VIN},2019-04-01\n",
        f"vin;start;end\n{VIN};01.04.2019;31.12.9999\n",
        f"vin,start,end,id\n{VIN},2023-09-01,2024-01-01,C\n{VIN},2019-04-01,2027-04-01,C\n",
    ],
    ids=["plain", "overlap", "after the records", "duration", "open", "9999", "corrected"],
)
def test_no_form_of_contract_resets_an_age(fleet, contracts):
    summary = fleet.replay(log=log(f"{VIN}*"), contracts=contracts).json
    assert (fleet.advice, summary["trucks"], summary["doubts"]) == (WORN, 1, {})


def test_an_owner_gets_advice_from_a_trucks_file_alone(fleet, cli):
    trucks = (
        f"Chassis,First registration,Keep until,Dealer,Mix wet\n{VIN},2019-04-01,2027-04-01,Own,1\n"
    )
    fleet.replay(log=log(first=date(2023, 9, 1)), trucks=trucks)
    assert fleet.advice == WORN
    text = " ".join(cli("explain", "store", VIN).out.split())
    assert "Its owner keeps it until 1 Apr 2027" in text
    assert "replace it at the stop on 1 Oct 2023" in text


def test_an_owner_who_gives_no_day_in_service_gets_stops_from_the_first_record_on(fleet):
    fleet.replay(log=log(), trucks=f"vin,keep_until\n{VIN},2027-04-01\n")
    assert (fleet.advice, fleet.rows("SELECT count(*) FROM decisions")) == (WORN, [(9,)])


@pytest.mark.parametrize(
    "files",
    [
        {"trucks": f"vin,sold_on\n{VIN},2023-09-01\n"},
        {"contracts": f"vin,start,end,terminated_on\n{VIN},2019-04-01,2027-04-01,2023-09-01\n"},
        {"contracts": f"vin,start,cancelled\n{VIN},2019-04-01,yes\n"},
        {"contracts": f"vin,start,end_km\n{VIN},2019-04-01,490000\n"},
        {"trucks": f"vin,powertrain\n{VIN},BEV\n"},
    ],
)
def test_no_advice_without_the_truck_its_contract_or_the_part(fleet, cli, files):
    fleet.replay(log=log(km_a_day=300), contracts=CONTRACT)
    assert fleet.replay(**files).json["open_replacements"] == 0
    assert fleet.advice == []
    assert cli("report", "store", "--json").json["likely_replacements"] == 0
    assert "stop on" not in cli("explain", "store", VIN).out.partition("Replacing it was")[0]


def test_replacing_does_not_pay_just_before_a_known_sale(fleet):
    fleet.replay(log=log(), contracts=CONTRACT, trucks=f"vin,Date sold\n{VIN},2023-10-15\n")
    assert fleet.advice == [("wait", 76)]


def test_a_trucks_file_changes_only_the_fields_that_it_has_columns_for(fleet):
    fleet.replay(log=log(), trucks=f"vin,in_service,retired,fuel\n{VIN},2019-04-01,2023-01-01,EV\n")
    fleet.replay(trucks=f"vin,retired\n{VIN},\n")
    found = fleet.rows("SELECT in_service, retired, powertrain FROM trucks")
    assert found == [(date(2019, 4, 1), None, "electric")]


@pytest.mark.parametrize(
    "files",
    [
        {"contracts": f"vin,start,status\n{VIN},2019-04-01,Sold\n"},
        {"trucks": f"vin,status\n{VIN},Written off\n"},
        {"replacements": f"vin,part,date,status\n{VIN},starter_motor,2023-01-01,Not completed\n"},
        {"replacements": f"vin,part,date\n{VIN},Motor - Starter,2023-01-01\n"},
    ],
)
def test_words_that_are_not_understood_leave_a_doubt(fleet, files):
    fleet.replay(log=log(), contracts=CONTRACT)
    assert fleet.replay(**files).json["doubts"] == {"refused_input": 1}


def test_a_job_that_is_sent_again_for_another_truck_is_in_doubt_until_one_is_cancelled(fleet):
    def job(vin, cancelled_at=""):
        return f"vin,id,part,date,cancelled_at\n{vin},W-1,starter_motor,2023-01-01,{cancelled_at}\n"

    fleet.replay(log=log(), contracts=CONTRACT, replacements=job(VIN))
    assert fleet.replay(replacements=job("OTHER")).json["doubts"] == {"refused_input": 1}
    assert fleet.replay(replacements=job(VIN, "2023-01-09")).json["doubts"] == {}
    assert fleet.advice == WORN


def test_what_may_have_been_meant_otherwise_gets_a_warning(fleet):
    rows = [f"{VIN},starter_motor,{row}" for row in ("2023-01-01,yes,1", "2055-01-01,,-1")]
    run = fleet.replay(
        log=log(), replacements="\n".join(["vin,part,date,cancelled,Quantity", *rows, ""])
    )
    assert "not read: Erstzulassung" in fleet.replay(trucks="vin,Erstzulassung\nA,2020-01-01\n").err
    for said in ("cancelling nothing", "dated in the future", "column Quantity is not read"):
        assert said in run.err


def test_a_retired_trucks_ages_and_snapshots_stop(fleet):
    fleet.replay(log=log(), contracts=CONTRACT, trucks=f"vin,retired\n{VIN},2020-04-01\n")
    assert fleet.rows("SELECT max(as_of)::DATE FROM snapshots") == [(date(2020, 3, 31),)]
    assert fleet.rows("SELECT round(age, 1) FROM ages WHERE mode = 'corrosion'") == [(17.2,)]


def test_a_contract_that_will_end_at_a_distance_has_that_as_its_horizon(fleet, cli):
    contracts = f"vin,start,end,end_km,km_per_year\n{VIN},2019-04-01,2027-04-01,500000,125000\n"
    fleet.replay(log=log(km_a_day=300), contracts=contracts)
    assert fleet.advice == [("wait", 76)]
    assert fleet.rows("SELECT contract_end FROM trucks") == [(date(2023, 10, 25),)]
    [plan] = cli("plan", "contract", "contracts.csv", "--json").json["contracts"]
    assert plan["years"] == pytest.approx(4, abs=0.01)


def test_a_workshops_export_is_read_in_its_own_words(fleet):
    export = f"""vin,part,date,type,failure mode,status
{VIN},Starter-Motor,2020-04-01,Roadside,clicks only,Invoiced
{VIN},Starter-Motor,2020-04-02,Goodwill,,Closed
{VIN},Brake pads,2023-05-02,Planned,,Closed
{VIN},Cabin filter,not a date,,,Closed
{VIN},Starter-Motor,2023-06-01,Planned,,Waiting for parts
{VIN},Starter-Motor,2023-07-01,Planned,,Void
"""
    run = fleet.replay(log=log(), contracts=CONTRACT, replacements=export)
    assert run.json["inputs_skipped"] == {"other_part": 2, "open_order": 1}
    assert (run.json["inputs_rejected"], run.json["doubts"]) == (0, {})
    assert fleet.rows("SELECT time::DATE, kind, mode FROM replacements") == [
        (date(2020, 4, 1), "corrective", "clicks only")
    ]
    assert fleet.advice == [("replace", 59)]
    for said in ('"Brake pads"', "1 open order", '"Goodwill"', '"clicks only"'):
        assert said in run.err


def test_a_replacement_is_corrected_and_then_cancelled_by_its_id_alone(fleet):
    def job(day):
        return f"vin,id,component,time\n{VIN},W-1,starter_motor,{day}\n"

    fleet.replay(log=log(), contracts=CONTRACT, replacements=job("2023-09-26"))
    assert fleet.advice == [("wait", 0)]  # though it is after the last record
    fleet.replay(replacements=job("2020-04-01"))
    assert (fleet.advice, len(fleet.rows("FROM lives"))) == ([("replace", 59)], 2)
    fleet.replay(replacements=f"vin,id,cancelled\n{VIN},W-1,x\n")
    assert (fleet.advice, fleet.rows("FROM lives"), fleet.rows("FROM replacements")) == (
        WORN,
        [],
        [],
    )


def test_a_run_up_to_a_time_knows_nothing_of_later_replacements(fleet):
    job = f"vin,component,time\n{VIN},starter_motor,2023-09-26\n"
    fleet.replay("--until=2023-09-21", log=log(), contracts=CONTRACT, replacements=job)
    assert fleet.advice == WORN


@pytest.mark.parametrize("row", ["starter_motor,2023-02-30", "Starter,2023-02-28"])
def test_a_row_that_may_have_been_a_replacement_leaves_a_doubt(fleet, row):
    rows = f"vin,component,time\nOTHER,starter_motor,2023-01-01\n{VIN},"
    run = fleet.replay(log=log(), contracts=CONTRACT, replacements=f"{rows}{row}\n")
    assert run.json["doubts"] == {"refused_input": 1}
    assert fleet.replay(replacements=f"{rows}starter_motor,2023-02-28\n").json["doubts"] == {}


def test_a_doubt_shows_wherever_the_advice_does(fleet, cli):
    swapped = log().replace("54.6,-5.9", "-5.9,54.6")
    summary = fleet.replay(log=swapped, contracts=CONTRACT).json
    [(vin, code, detail)] = fleet.rows("FROM doubts")
    assert (vin, code) == (VIN, "never_on_land")
    assert (summary["trucks_in_doubt"], summary["doubts"]) == (1, {code: 1})
    assert detail in cli("rebuild", "store").out
    [(codes, reason)] = fleet.rows(
        f"SELECT doubts, reason FROM decisions WHERE stop_date = '{STOP}'"
    )
    assert codes == [code]
    assert detail in reason
    explained = cli("explain", "store", VIN, "--json").json
    assert explained["doubts"] == [{"code": code, "detail": detail}]
    assert detail in " ".join(explained["text"].split())
    assert cli("report", "store", "--json").json["trucks_in_doubt"] == 1
    assert detail in Path("store/report.html").read_text("utf-8")
    page = page_of(ROUTES["doubts"], {"dealer": "East"})
    assert Store.open("store").query(page.sql, page.parameters)["detail"].to_pylist() == [detail]


def test_explain_says_how_much_use_is_estimated(fleet, cli):
    Path("model.toml").write_text(
        "[components.pump]\nrule = 'interval'\nreplace_at = 1e6\npreventive_cost = 1\n"
        "corrective_cost = 9\nmodes.wear.age = 'distance'\n"
    )
    rows = log(km_a_day=300).splitlines(keepends=True)
    job = f"vin,component,time\n{VIN},pump,2020-01-01\n"
    late = rows[0] + "".join(rows[-40:])
    fleet.replay("--model=model.toml", log=late, contracts=CONTRACT, replacements=job)
    [(estimated,)] = fleet.rows("SELECT estimated FROM ages")
    assert estimated == pytest.approx(300 * (date(2023, 3, 10) - date(2020, 1, 1)).days, rel=0.01)
    assert f"{estimated:,.0f} is estimated" in " ".join(cli("explain", "store", VIN).out.split())


def test_a_coordinates_sign_can_stand_in_a_column_of_its_own(fleet):
    fleet.replay(
        log="vin,time,lat,N/S,lon,E/W\nA,2023-01-01,33.9,S,151.0,E\nB,2023-01-01,53.3,N,6.3,w\n"
    )
    assert fleet.rows("SELECT region, southern FROM trucks ORDER BY vin") == [
        ("dry", True),
        ("wet", False),
    ]


@pytest.mark.parametrize(
    "vin", ["0" * 17, "Unknown", "NOT_AVAILABLE", "X" * 17, "ÿ" * 17, "12345678901234567", "****"]
)
def test_a_placeholder_names_no_truck(fleet, vin):
    summary = fleet.replay(log=f"{log()}{vin},2023-09-01,40.4,-3.7,\n").json
    assert (summary["trucks"], summary["rejected"]) == (1, 1)


def test_a_stray_record_ahead_is_named_and_waits_for_the_clock(fleet):
    run = fleet.replay(log=f"{log()}{VIN},2024-05-01,54.6,-5.9,\n", contracts=CONTRACT)
    assert (run.json["as_of"], fleet.advice) == ("2023-09-21T00:00:00Z", WORN)
    assert f"a record of {VIN}, dated 2024-05-01" in run.err


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"log": "vin,time\nA,yesterday\n"}, "log.csv line 2"),
        ({"log": "vin,time\nA,03/04/2024\n"}, "log.csv line 2"),
        ({"contracts": "vin,start,Ablauf\nA,2020-01-01,2024-01-01\n"}, "--column end=NAME"),
        ({"log": "vin,speed\nA,80\n"}, "no column for time"),
        (
            {"log": log(), "trucks": "vin,powertrain\nA,steam\n"},
            "trucks.csv line 2, column powertrain",
        ),
        ({"trucks": "vin,in_service,retired\nA,2020-01-01,2019-01-01\n"}, "before in_service"),
    ],
)
def test_a_failed_run_leaves_no_new_store_and_an_old_one_as_it_was(fleet, files, said):
    def contents():
        return {path: path.read_bytes() for path in Path("store").rglob("*") if path.is_file()}

    run = fleet.replay(**files)
    assert (run.status, said in run.err, Path("store").exists()) == (2, True, False)
    fleet.replay(log=log(), contracts=CONTRACT)
    before = contents()
    assert fleet.replay(**files).status == 2
    assert contents() == before


def test_a_fit_enters_late_censors_at_silence_and_ignores_rows_listed_twice(fleet, cli):
    """Hour meters that run all day, first heard in mid-life. Every third unit is withdrawn."""
    rng, born = np.random.default_rng(5), date(2020, 1, 1)
    lives, entries = (1000 * rng.weibull(3, 150)).round(), rng.integers(100, 500, 150)
    leaves = np.where(np.arange(150) % 3, 1200, entries + rng.integers(30, 500, 150))
    kept = lives > entries
    ends, failed, entries = np.minimum(lives, leaves)[kept], (lives <= leaves)[kept], entries[kept]
    records, jobs = "vin,time,engine_hours\n", "vin,component,time,kind\n"
    for unit, (entry, end) in enumerate(zip(entries.tolist(), ends.tolist(), strict=True)):
        for day in (*range(entry, int(end), 7), int(end)):
            records += f"U{unit},{born + timedelta(days=day)},{24 * day}\n"
        for later, kind in ((0, "corrective"), (0, "preventive"), (1, "corrective")) * int(
            failed[unit]
        ):
            jobs += f"U{unit},disk,{born + timedelta(days=end + later)},{kind}\n"
    Path("model.toml").write_text(
        "[components.disk]\npreventive_cost = 1\ncorrective_cost = 5\n"
        "modes.wear = { age = 'engine_hours', shape = 2, scale = 5e4 }\n"
    )
    trucks = "vin,in_service\n" + "".join(f"U{unit},{born}\n" for unit in range(len(ends)))
    fleet.replay("--model=model.toml", log=records, trucks=trucks, replacements=jobs)
    fit = cli("fit", "store", "--json").json
    assert fit["components"]["disk"]["failures"] == failed.sum()
    plain = fit_weibull(LifeData.of(24 * ends, failed, entry=24.0 * entries))
    shape, scale, _ = (parameter["value"] for parameter in fit["parameters"])
    assert (shape, scale) == pytest.approx((plain.life.shape, plain.life.scale), rel=1e-3)
    assert any("left out, for beginning after the truck fell silent" in w for w in fit["warnings"])
