from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from streams.store.store import Store

MODEL = """
[regions.coast]
mean = 1.5
countries = ["NL", "GB", "BE"]
[regions.average]
mean = 1
[profiles]
"off, road" = 2
[components.pump]
rule = "limit"
replace_at = 900
preventive_cost = 1
corrective_cost = 5
modes.leak = { age = "reading", reading = "drip rate", failure_level = 1000 }
"""


def test_both_formats_replay_as_they_are_to_the_same_ages(cli, tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(MODEL)
    ages = []
    for kind in ("parquet", "csv"):
        options = ["--trucks", 5, "--months", 1, "--format", kind, "--model", model]
        made = cli("simulate", "--out", tmp_path / "fleet", *options, "--json").json
        files = dict(made["files"])
        status = files.pop("status")
        assert [*(tmp_path / "fleet").glob("status.*")] == [Path(status)]
        flags = [word for name, path in files.items() for word in (f"--{name}", path)]
        run = cli("replay", status, *flags, "--model", model, "--out", tmp_path / kind, "--json")
        assert run.json["accepted"] == made["records"] > 0
        assert (run.json["repaired"], run.json["inputs_rejected"]) == (0, 0)
        store = Store.open(tmp_path / kind)
        ages.append(store.query("FROM ages ORDER BY vin"))
        assert any("coast" in item.mix for item in store.read_inputs()[:5])
    assert ages[0] == ages[1]
    assert min(ages[0]["age"].to_pylist()) > 0


def test_a_live_fleet_ends_now_and_says_that_it_is_simulated(cli, tmp_path):
    made = cli(
        "simulate", "--out", tmp_path, "--trucks", 3, "--months", 1, "--end", "now", "--json"
    )
    status = pq.read_table(made.json["files"]["status"])
    assert status.schema.metadata[b"simulated"] == b"true"
    assert 0 <= (datetime.now(UTC) - status["time"][-1].as_py()).days < 3
    assert {vin[:4] for vin in status["vin"].to_pylist()} == {"SIM-"}


def test_a_fleet_that_sends_nothing_has_an_empty_log(cli, tmp_path):
    made = cli("simulate", "--out", tmp_path, "--trucks", 1, "--unconnected-share", 1, "--json")
    assert pq.read_table(made.json["files"]["status"]).num_rows == 0


def test_real_files_are_never_overwritten(cli, tmp_path):
    (tmp_path / "contracts.csv").write_text("ours")
    run = cli("simulate", "--out", tmp_path, "--trucks", 1)
    assert run.status == 2
    assert "contracts.csv exists and is not simulated" in run.err
    assert (tmp_path / "contracts.csv").read_text() == "ours"


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--trucks", 0, "trucks must be"),
        ("--months", -1, "months must be"),
        ("--every-km", "nan", "every_km must be"),
        ("--silent-share", 2, "silent_share must be"),
        ("--seed", -1, "seed must be"),
        ("--end", "2199-01-01", "between 2010 and the present"),
        ("--end", "2000-01-02", "between 2010 and the present"),
        ("--end", "soon", '"soon" is not a date'),
    ],
)
def test_impossible_settings_name_the_field(cli, tmp_path, flag, value, message):
    run = cli("simulate", "--out", tmp_path / "fleet", flag, value)
    assert run.status == 2
    assert message in run.err
    assert not (tmp_path / "fleet").exists()
