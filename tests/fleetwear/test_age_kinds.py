"""Every kind of age works from the model file to the advice. A new kind is picked up here."""

from pathlib import Path
from typing import get_args

import pytest

from decision.planning.from_model import usual_use_per_year
from schemas.model import AgeKind, Mode
from schemas.model_file import load_model

KINDS = [kind for kind in get_args(AgeKind) if kind != "reading"]  # which has no hazard
MODEL = """
format_version = 1
[components.part]
preventive_cost = 100
corrective_cost = 1000
modes.wear = {{ age = "{kind}", shape = 3, scale = {scale} }}
"""


@pytest.mark.parametrize("kind", KINDS)
def test_a_part_that_lasts_three_years_is_simulated_aged_and_replaced(cli, tmp_path, kind):
    a_year = usual_use_per_year(load_model(), Mode(age=kind))
    (model := tmp_path / "model.toml").write_text(MODEL.format(kind=kind, scale=3 * a_year))
    sim, store = tmp_path / "sim", tmp_path / "store"
    simulated = cli(
        *("simulate", "--model", model, "--out", sim),
        *("--trucks", 2, "--months", 0, "--every-km", 2000, "--json"),
    )
    assert simulated.json
    replayed = cli(
        *("replay", sim / "status.parquet", "--contracts", sim / "contracts.csv"),
        *("--model", model, "--out", store, "--json"),
    )
    assert replayed.json["decisions"]

    # Simulated trucks differ from the usual one, but not tenfold.
    ages = cli("query", store, "FROM ages WHERE rate_per_month > 0", "--json").json
    assert len(ages) == 2
    for age in ages:
        assert age["unit"] == Mode(age=kind).unit != ""
        assert age["age"] > 0
        assert 0.1 < 12 * age["rate_per_month"] / a_year < 10
    assert cli("query", store, "FROM decisions WHERE action = 'replace'", "--json").json
    assert cli("explain", store, ages[0]["vin"]).status == 0
    assert (
        cli("policy", "--model", model, "--age", 3 * a_year, "--json").json["action"] == "replace"
    )


@pytest.mark.parametrize("kind", get_args(AgeKind))
def test_the_kind_is_documented(kind):
    page = (Path(__file__).parents[2] / "docs/ages.md").read_text("utf-8")
    assert any(f"`{kind}`" in row.split("|")[1] for row in page.splitlines() if row[:1] == "|")
