"""A messy fleet gets the advice of its clean truth, or a doubt."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from replay.run import replay
from replay.simulator.mess import KINDS
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.model_file import load_model
from streams.analysis.outlook import next_stop_cases
from streams.intake.parsed import Parsed
from streams.policy_cache import cached_advisor
from streams.store.store import Store
from streams.store.views import OPEN_DECISIONS

FOUR_COMPONENTS = Path(__file__).parents[3] / "examples" / "four_components.toml"
LARGE = [(5000, None), (1000, FOUR_COMPONENTS)]


def advice(simulation, more, folder):
    """By truck: its open decisions, and what is expected at its next stop. Also those in doubt."""
    store, model = Store.create(folder, "replay"), simulation.model
    batches = [Parsed(batch, [], Counter(), len(batch)) for batch in simulation.batches()]
    replay(batches, [*simulation.inputs, *more], store, model)
    found = {contract.vin: set() for contract in simulation.contracts}
    for row in store.query(f"FROM {OPEN_DECISIONS}").to_pylist():
        found[row["vin"]].add(("decided", row["component"], row["action"]))
    for name in model.components:
        trucks, cases = next_stop_cases(store, model, name)
        replaces = cached_advisor(model).advise(name, cases).replace.tolist()
        for vin, replace_it in zip(trucks["vin"].to_pylist(), replaces, strict=True):
            found[vin].add(("expected", name, replace_it))
    return found, set(store.query("FROM doubts")["vin"].to_pylist())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trucks", "model"),
    [(600, None), *(pytest.param(*size, marks=pytest.mark.study) for size in LARGE)],
)
def test_a_messy_fleet_gets_the_clean_advice_or_a_doubt(trucks, model, tmp_path):
    clean = FleetSettings(trucks=trucks, every_km=1000, starts=False, seed=1)
    messy = Simulation(replace(clean, messy_share=0.5), load_model(model))
    assert len(messy.mess.kinds) == trucks // 2
    assert {kind for kinds in messy.mess.kinds.values() for kind in kinds} == set(KINDS)

    truth, none = advice(Simulation(clean, messy.model), messy.mess.sales, tmp_path / "clean")
    found, doubted = advice(messy, [], tmp_path / "messy")
    wrong = {vin for vin in truth if found[vin] != truth[vin]} - doubted
    causes = Counter(kind for vin in wrong for kind in messy.mess.kinds[vin])
    print(f"{len(wrong)} wrong with no doubt {dict(causes)}; {len(doubted)} in doubt")
    assert not none
    assert len(wrong) <= 0.01 * trucks
    assert 0 < len(doubted) <= 0.10 * trucks
    assert doubted <= messy.mess.kinds.keys()


def test_the_command_writes_a_messy_fleet_that_a_replay_takes(cli, tmp_path):
    size = ["--trucks=40", "--no-starts", "--every-km=2000", "--messy-share=1"]
    files = cli("simulate", "--out", tmp_path / "fleet", *size, "--json").json["files"]
    flags = [f"--{name}={path}" for name, path in files.items() if name != "status"]
    summary = cli("replay", files["status"], *flags, "--out", tmp_path / "store", "--json").json
    assert (summary["trucks"], summary["inputs_rejected"]) == (40, 0)
    assert Store.open(tmp_path / "store").query("FROM trucks WHERE retired IS NOT NULL").num_rows
