"""`fleetwear replay` and `fleetwear rebuild`, as a user runs them."""

import csv
import random
import subprocess
import sys
from datetime import timedelta

import pytest

from replay import replay_logs
from schemas.limits import MAX_STARTS_PER_DAY
from schemas.model_file import built_in_text
from tests.streams.engine.support import at, record

VIEWS = {
    "ages": "FROM ages",
    "snapshots": "SELECT vin, component, mode, age, as_of FROM snapshots",
    "lives": "SELECT vin, mode, age, time FROM lives",
    "trucks": "SELECT vin, dealer, last_seen, region, starts FROM trucks",
    "decisions": "SELECT id, revision, action, age, stop_date FROM decisions",
    "records": "SELECT count(*) FROM records",
}
AWKWARD_VIN = "O'X\"; <B>../=1"
RECORDS = [
    record(
        at("2023-10-01T06:00") + timedelta(hours=7 * step),
        vin,
        region=("wet", "wet", "average")[(step // 40 + truck) % 3],
        trigger="engine_on" if step % 2 else "timer",
    )
    for step in range(500)
    for truck, vin in enumerate(["A", "B", AWKWARD_VIN])
]


def write(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


@pytest.fixture
def inputs(tmp_path):
    contracts = [
        {"vin": vin, "start": "2021-01-01", "end": "2027-01-01", "dealer": "D", "mix_wet": 1}
        for vin in ("A", AWKWARD_VIN, "OFFLINE")
    ]
    replaced = {
        "vin": "A",
        "component": "starter_motor",
        "time": "2023-11-05",
        "kind": "corrective",
    }
    return [
        *("--contracts", write(tmp_path / "contracts.csv", contracts)),
        *("--replacements", write(tmp_path / "workshop.csv", [replaced])),
    ]


@pytest.fixture
def run(cli, tmp_path):
    def replay(store, records, *flags):
        log = write(tmp_path / "log.csv", records)
        return cli("replay", log, "--out", tmp_path / store, *flags, "--json").json

    return replay


@pytest.fixture
def views(cli, tmp_path):
    def read(store):
        return {
            name: cli("query", tmp_path / store, f"{sql} ORDER BY ALL", "--json").json
            for name, sql in VIEWS.items()
        }

    return read


def test_a_replay_fills_every_view(run, views, inputs):
    summary = run("store", RECORDS, *inputs)
    assert (summary["read"], summary["accepted"], summary["trucks"]) == (1500, 1500, 4)
    found = views("store")
    assert {row["as_of"] for row in found["ages"]} == {"2024-02-23T19:00:00Z"}
    assert len(found["snapshots"]) == 3 * 2 * 146
    assert len(found["decisions"]) == summary["decisions"] == 3 * 6
    assert [row["starts"] for row in found["trucks"]] == [250, 250, 250, 0]


def test_shuffled_repeated_and_split_logs_give_what_one_run_gives(run, views, inputs):
    run("clean", RECORDS, *inputs)
    shuffled = RECORDS + RECORDS[::3]
    random.Random(0).shuffle(shuffled)
    run("shuffled", shuffled, *inputs)
    run("twice", RECORDS, *inputs)
    run("twice", RECORDS, *inputs)
    run("monthly", RECORDS[:800], *inputs)
    run("monthly", RECORDS[700:])
    run("backwards", RECORDS[800:])
    run("backwards", RECORDS[:800], *inputs)
    for store in ("shuffled", "twice", "monthly", "backwards"):
        assert views(store) == views("clean"), store


def test_until_holds_back_later_records_without_losing_them(cli, run, views, inputs, tmp_path):
    run("whole", RECORDS, *inputs)
    run("cut", [r for r in RECORDS if r["time"] <= at("2023-12-20")], *inputs, "--until=2023-12-20")
    run("held", RECORDS, *inputs, "--until=2023-12-20")
    assert {**views("held"), "records": 0} == {**views("cut"), "records": 0}
    assert cli("rebuild", tmp_path / "held", "--until=2024-02-23T19:00Z").status == 0
    assert views("held") == views("whole")


def test_rebuild_applies_a_changed_model_and_keeps_it(cli, run, views, inputs, tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(built_in_text().replace("mean = 1.44", "mean = 2"))
    run("fresh", RECORDS, *inputs, "--model", model)
    run("store", RECORDS, *inputs)
    assert views("store") != views("fresh")
    assert cli("rebuild", tmp_path / "store", "--model", model).status == 0
    assert cli("rebuild", tmp_path / "store").status == 0
    assert views("store") == views("fresh")


def test_next_months_log_keeps_the_stores_model_and_lead(run, views, inputs, tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(built_in_text().replace("mean = 1.44", "mean = 2"))
    flags = ("--model", model, "--lead-days", 120)
    run("whole", RECORDS, *inputs, *flags)
    run("monthly", RECORDS[:500], *inputs, *flags)
    assert run("monthly", RECORDS[500:1000])["settings"]["lead_days"] == 120
    summary = replay_logs(write(tmp_path / "last.csv", RECORDS[1000:]), out=tmp_path / "monthly")
    assert summary.settings.lead_days == 120
    assert views("monthly") == views("whole")
    assert run("monthly", RECORDS[:1], "--lead-days", 0)["settings"]["lead_days"] == 0


def test_a_replacement_for_a_mistyped_truck_is_pointed_out(cli, run, inputs, tmp_path):
    assert run("store", RECORDS[:30], *inputs)["unknown_vins"] == []
    part = {"component": "starter_motor", "time": "2023-10-02", "kind": "corrective"}
    late = write(tmp_path / "late.csv", [{"vin": vin, **part} for vin in ("B", "OFFLINE", "AA")])
    result = cli("replay", "--replacements", late, "--out", tmp_path / "store")
    assert result.status == 0
    assert "name 1 truck with no record or contract so far, such as AA\n" in result.err


def test_bad_rows_are_summed_up_and_a_mostly_bad_file_exits_with_2(cli, run, tmp_path):
    future = record("2099-01-01", region="wet", trigger="timer")
    summary = run("store", [*RECORDS[:9], future, *RECORDS[9:20]])
    assert (summary["accepted"], summary["rejected_by_code"]) == (20, {"future_time": 1})
    log = write(tmp_path / "bad.csv", [RECORDS[0], future, future])
    result = cli("replay", log, "--out", tmp_path / "bad")
    assert result.status == 2
    assert "rejected 2: future_time" in result.out
    assert "1 truck, 0 decisions" in result.out
    assert "see --contracts" in result.out
    assert "bad.csv line 3" in result.err


def test_records_past_the_daily_limit_go_to_the_rejects(cli, run, tmp_path):
    times = [at("2024-01-01") + timedelta(seconds=n) for n in range(MAX_STARTS_PER_DAY + 2)]
    summary = run("store", [record(time, trigger="engine_on") for time in times])
    assert (summary["accepted"], summary["rejected"]) == (MAX_STARTS_PER_DAY, 2)
    rejects = cli("query", tmp_path / "store", "FROM rejects", "--json").json
    assert [reject["code"] for reject in rejects] == ["over_limit"] * 2


def test_an_unreadable_log_leaves_the_store_as_it_was(cli, run, views, inputs, tmp_path):
    run("store", RECORDS[:300], *inputs)
    before = views("store")
    good = write(tmp_path / "1.csv", RECORDS[300:])
    bad = write(tmp_path / "2.csv", [{"vin": "A", "time": "03/04/2024 10:00"}])
    assert cli("replay", good, bad, "--out", tmp_path / "store").status == 2
    assert views("store") == before


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numba", "faust", "numpy", "pyarrow"}),
        (["plan", "--help"], {"numba", "faust", "numpy", "pyarrow"}),
        (["replay", "log.csv", "--out", "store"], {"faust", "aiokafka", "kafka", "pandas"}),
    ],
)
def test_commands_load_only_what_they_need(tmp_path, arguments, unwanted):
    write(tmp_path / "log.csv", RECORDS[:10])
    program = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from fleetwear.cli.app import main; main()"
    )
    command = [sys.executable, "-c", program, *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = set(result.stdout.splitlines()[-1].split())
    assert "typer" in loaded
    assert not loaded & unwanted


def test_a_moment_that_the_state_cannot_hold_is_refused(cli, tmp_path):
    log = write(tmp_path / "log.csv", [{"vin": "A", "time": "2099-01-01"}])
    run = cli("replay", log, "--out", tmp_path / "store", "--until", "2100-01-01")
    assert run.status == 2
    assert "2100-01-01 is not between 2000 and 2058" in run.err


@pytest.mark.parametrize(("until", "expected"), [("2024-01-01T08:00", 1), ("2024-01-01T12:00", 0)])
def test_work_done_on_the_stops_day_is_no_longer_open(cli, tmp_path, until, expected):
    contract = {"vin": "A", "start": "2021-01-01", "end": "2027-01-01", "mix_wet": 1}
    done = {"vin": "A", "component": "starter_motor", "time": "2024-01-01 10:00"}
    summary = cli(
        *("replay", write(tmp_path / "log.csv", [r for r in RECORDS if r["vin"] == "A"])),
        *("--contracts", write(tmp_path / "contracts.csv", [contract])),
        *("--replacements", write(tmp_path / "done.csv", [done | {"kind": "preventive"}])),
        *("--until", until, "--out", tmp_path / "store", "--json"),
    ).json
    report = cli("report", tmp_path / "store", "--json").json
    assert summary["open_replacements"] == report["open_replacements"] == expected
