"""The example model, from a log to advice and to the dealers' spares."""

from datetime import date, timedelta
from pathlib import Path

import pytest

MODEL = Path(__file__).parents[2] / "examples" / "four_components.toml"
START = date(2021, 1, 1)
# vin: km a day, profile, and the rise of the fill time a month
TRUCKS = {
    "HARD": (700, "off_road", 0.165),
    "EASY": (150, "motorway", 0.05),
    "CITY": (150, "urban", 0.13),
}


@pytest.fixture
def store(cli, tmp_path):
    lines = ["vin,time,region,odometer_km,profile,readings.air_fill_minutes"]
    for vin, (km, profile, rise) in TRUCKS.items():
        for day in range(0, 725, 4):
            reading = 2 + rise * day / 30.4375
            lines.append(f"{vin},{START + timedelta(day)},dry,{km * day},{profile},{reading:.4f}")
    (tmp_path / "log.csv").write_text("\n".join(lines))
    contracts = [f"{vin},{START},2027-01-01,{vin.title()} Motors" for vin in TRUCKS]
    (tmp_path / "contracts.csv").write_text("\n".join(["vin,start,end,dealer", *contracts]))
    inputs = [tmp_path / "log.csv", "--contracts", tmp_path / "contracts.csv"]
    run = cli("replay", *inputs, "--model", MODEL, "--out", tmp_path / "store")
    assert run.status == 0, run.err
    return tmp_path / "store"


def test_every_rule_advises_through_replay(cli, store):
    def at(stop):
        rows = cli("query", store, f"FROM decisions WHERE stop_date = '{stop}'", "--json").json
        assert len(rows) == 12
        return {(row["vin"], row["component"]): row for row in rows}

    def due(decisions):
        return {key for key, row in decisions.items() if row["action"] == "replace"}

    earlier, last = at("2022-07-01"), at("2023-01-01")
    hard = {("HARD", name) for name in ("turbocharger", "air_compressor", "engine_oil")}
    assert due(last) == hard | {("CITY", "air_compressor"), ("CITY", "engine_oil")}
    assert last["CITY", "engine_oil"]["age"] == pytest.approx(730 * 150 * 1.5, rel=0.01)
    assert last["EASY", "engine_oil"]["age"] == pytest.approx(730 * 150, rel=0.01)
    assert last["CITY", "air_compressor"]["age"] == pytest.approx(2 + 24 * 0.13, rel=0.01)
    # Short of the limit and of the interval, but it would fail first, and this stop is nearest.
    assert due(earlier) == hard
    assert earlier["HARD", "air_compressor"]["age"] < 5
    assert earlier["HARD", "air_compressor"]["failure_probability"] == 1
    assert earlier["HARD", "turbocharger"]["age"] < 430_000


def test_plans_from_the_store(cli, store, tmp_path):
    spares = ["plan", "spares", "--store", store, "--months", 3]
    shown = cli(*spares, "--dealer", "City Motors", "--component", "engine_oil", "--save", "--json")
    assert [(row["month"], row["stock"]) for row in shown.json["demand"]] == [
        ("2022-12-01", 0),
        ("2023-01-01", 1),
        ("2023-02-01", 0),
    ]
    saved = cli("query", store, "FROM demand", "--json").json
    assert saved == cli(*spares, "--json").json["demand"]
    assert len(saved) == 3 * 4 * 3
    assert "City Motors" in cli(*spares, "--plot", tmp_path / "demand.svg").out
    assert "<svg" in (tmp_path / "demand.svg").read_text()
    for flag, value in (("--dealer", "Nobody"), ("--component", "wiper"), ("--months", 61)):
        run = cli(*spares, flag, value)
        assert (run.status, flag[2:] in run.err) == (2, True)

    limit = cli("plan", "limit", "--store", store, "--json")
    rates = {trend["vin"]: trend["rate_per_month"] for trend in limit.json["trends"]}
    assert rates == pytest.approx({vin: rise for vin, (*_, rise) in TRUCKS.items()}, rel=1e-3)
    assert "only 3 parts" in limit.err
