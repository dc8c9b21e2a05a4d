"""What is seen in real feeds, all the way through `fleetwear replay`."""

import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from schemas.model_file import built_in_text
from tests.reading_support import save

FOUR_COMPONENTS = Path(__file__).parents[3] / "examples" / "four_components.toml"
HEADER = "vin,time,trigger,lat,lon,oil_temp_c,coolant_temp_c,odometer_km"
TIMES = [datetime(2023, 3, 1, 6, tzinfo=UTC) + timedelta(hours=8 * step) for step in range(30)]


def row(step, time=None, trigger="engine_on", place="52.1,5.1", oil=82, coolant="", km=None):
    km = 1000 + 100 * step if km is None else km
    return f"A,{(time or TIMES[step]).isoformat()},{trigger},{place},{oil},{coolant},{km}"


@pytest.fixture
def replay(cli, tmp_path):
    def run(name, rows, *flags, header=HEADER):
        log = save(tmp_path, "\n".join([header, *rows, ""]), f"{name}.csv")
        done = cli("replay", log, "--out", tmp_path / name, *flags, "--json")
        ages = cli("query", tmp_path / name, "FROM ages", "--json").json
        return done, {(age["component"], age["mode"]): age["age"] for age in ages}

    return run


def test_a_dirty_feed_gives_the_ages_of_the_clean_one(replay):
    unknown = {3: 1760, 4: 1774.97, 5: -273, 6: "-", 7: "NaN", 8: "null"}
    clean = [row(step, oil="" if step in unknown else 82) for step in range(30)]
    dirty = clean.copy()
    for step, oil in unknown.items():
        dirty[step] = row(step, oil=oil, coolant={3: 214, 4: 215}.get(step, ""))
    dirty[9] = row(9, oil="82C")
    for step, place in enumerate([*["0,0"] * 5, "219.49,5.1", "-210,-210"], 10):
        dirty[step] = row(step, place=place)
    dirty.insert(2, row(2, TIMES[2].replace(year=2099)))
    dirty.insert(0, row(0, TIMES[0] - timedelta(weeks=1024)))
    dirty += [dirty.pop(20) for _ in range(6)]  # a backlog
    dirty += [dirty[25]] * 50  # a message that is sent again and again

    (_, expected), (done, ages) = replay("clean", clean), replay("dirty", dirty)
    assert ages == expected
    assert ages["starter_motor", "electrical"] == pytest.approx(24 + 6 * 1.17)
    assert done.json["rejected_by_code"] == {"future_time": 1, "gps_rollover": 1}
    repairs = {"oil_temp_c": 3, "coolant_temp_c": 2, "lat": 2, "lon": 1}
    assert done.json["repaired_by_code"] == {
        **{f"{field}_out_of_range": count for field, count in repairs.items()},
        **{"position_zero": 5, "position_incomplete": 1},
    }


def test_an_odometer_that_falls_or_leaps_adds_no_distance_and_is_warned_of(replay):
    clean = [row(step) for step in range(30)]
    dirty = clean.copy()
    dirty[10], dirty[20] = row(10, km=17), row(20, km=3_000_000)
    quiet, expected = replay("clean", clean, "--model", FOUR_COMPONENTS)
    done, ages = replay("dirty", dirty, "--model", FOUR_COMPONENTS)
    assert ages == pytest.approx(expected)
    assert any(age >= 2900 for age in ages.values())
    assert ("odometer" in done.err, "odometer" in quiet.err) == (True, False)


def test_starts_come_from_a_named_engine_speed(replay):
    rows = [f"A,{time},{(0, 650, 1200)[step % 3]}" for step, time in enumerate(TIMES)]
    random.Random(0).shuffle(rows)
    _, ages = replay("rpm", rows, "--starts-from", "rpm", header="vin,time,RPM")
    assert ages["starter_motor", "electrical"] == pytest.approx(10 * 1.17)


@pytest.mark.parametrize("cell", ["1,51336E+12", "15:49.2"])
def test_times_that_a_spreadsheet_damaged_are_named(cli, tmp_path, cell):
    log = save(tmp_path, f"vin;Recorded at\nA;{cell}\n")
    done = cli("replay", log, "--out", tmp_path / "store")
    assert done.status == 2
    assert f'line 2, column Recorded at: "{cell}"' in done.err
    assert "spreadsheet" in done.err


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--column", "vin"], "not of the form ours=theirs"),
        (["--column", "oil=lat"], '"oil" is none of our fields'),
        (["--column", "lat=Breite"], 'no file has a column "Breite"'),
        (["--column", "lat=lon", "--column", "lat=lat"], "lat is given twice"),
        (["--timezone", "Mars"], '--timezone "Mars"'),
        (["--separator", "ab"], '--separator "ab"'),
        (["--until", "soon"], '--until: "soon"'),
    ],
)
def test_a_flag_that_cannot_work_is_named(cli, tmp_path, flags, said):
    done = cli("replay", save(tmp_path, f"{HEADER}\n{row(0)}\n"), "--out", tmp_path / "s", *flags)
    assert (done.status, said in done.err) == (2, True), done.err


def test_names_from_the_inputs_reach_no_file_name(cli, tmp_path):
    name = "../ODD'<B>=1"
    text = built_in_text().replace("components.starter_motor", f'components."{name}"')
    log = save(tmp_path, f"vin,time\n{name},2023-07-01\n")
    contracts = save(tmp_path, f"vin,start,end,dealer\n{name},2023-01-01,2024-01-01,{name}\n", "c")
    flags = ["--contracts", contracts, "--model", save(tmp_path, text, "model.toml")]
    assert cli("replay", log, *flags, "--out", tmp_path / "store").status == 0
    found = cli(
        "query", tmp_path / "store", "SELECT vin, dealer, component FROM decisions", "--json"
    )
    assert found.json == [dict.fromkeys(("vin", "dealer", "component"), name)]
    assert not [path for path in tmp_path.rglob("*") if "ODD" in path.name]
