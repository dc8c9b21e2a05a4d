from collections import Counter

import pytest
from msgspec.structs import replace

from decision.advice.advisor import Advisor
from replay.run import replay
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.model_file import dump_model, load_model
from streams.analysis.outlook import next_stop_cases
from streams.intake.parsed import Parsed
from streams.store.store import Store

TRUTH = {
    ("shape", "corrosion"): 2.5,
    ("scale", "corrosion"): 30,
    ("hazard_ratio", "construction"): 3.5,
    ("hazard_ratio", "sea_container"): 1,
    ("region", "wet"): 2,
    ("region", "dry"): 0.5,
}


def true_model():
    model = load_model()
    motor = model.components["starter_motor"]
    corrosion = replace(motor.modes["corrosion"], shape=2.5, scale=30)
    motor = replace(
        motor, modes={**motor.modes, "corrosion": corrosion}, hazard_ratios={"construction": 3.5}
    )
    wet, dry = replace(model.regions["wet"], mean=2), replace(model.regions["dry"], mean=0.5)
    regions = {**model.regions, "wet": wet, "dry": dry}
    return replace(model, regions=regions, components={"starter_motor": motor})


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """Replays, under a given model, a simulated fleet that ages as `true_model` says."""
    # Records of the last three years only, so that the older trucks' parts enter late.
    fleet = Simulation(
        FleetSettings(trucks=500, months=36, starts=False, every_km=700), true_model()
    )
    batches = [Parsed(batch, [], Counter(), batch.num_rows) for batch in fleet.batches()]

    def run(model):
        store = Store.create(tmp_path_factory.mktemp("store"), "replay")
        replay(batches, fleet.inputs, store, model)
        return store

    return run


@pytest.fixture(scope="module")
def store(replayed):
    return replayed(load_model())


def actions(store, model):
    trucks, cases = next_stop_cases(store, model, "starter_motor")
    advice = Advisor(model).advise("starter_motor", cases)
    return dict(zip(trucks["vin"].to_pylist(), advice.replace.tolist(), strict=True))


@pytest.mark.study
def test_recovers_a_simulated_world_and_foresees_the_new_advice(cli, store, replayed, tmp_path):
    path = tmp_path / "fitted.toml"
    result = cli("fit", store.location, "--out", path, "--confidence", 0.99, "--json").json
    intervals = {(p["kind"], p["name"]): p["interval"] for p in result["parameters"]}
    for key, true in TRUTH.items():
        assert intervals[key][0] < true < intervals[key][1], key
    assert intervals["region", "wet"][0] > 1.44
    assert intervals["region", "average"] is None

    assert path.read_text().startswith("# Fitted to simulated lives")
    fitted = load_model(path)
    before, after = actions(store, load_model()), actions(replayed(fitted), fitted)
    changed = {vin for vin in before if before[vin] != after[vin]}
    assert result["decisions_compared"] == len(before)
    assert len(changed) > 50
    # Without a rebuild the new ages are a close estimate, so a truck at its threshold may differ.
    assert len(changed ^ {change["vin"] for change in result["changes"]}) <= 0.01 * len(before)


def test_prints_and_plots(cli, store, tmp_path):
    run = cli("fit", store.location, "--plot", tmp_path / "fit.svg")
    assert "wet corrosion factor" in run.out
    assert "would change" in run.out
    assert "starter_motor, corrosion" in (tmp_path / "fit.svg").read_text()


def test_refuses_what_does_not_suit_the_store(cli, store, tmp_path):
    (tmp_path / "other.toml").write_text(dump_model(true_model()))
    for arguments, message in [
        ((store.location, "--model", tmp_path / "other.toml"), "other regions"),
        ((store.location, "--component", "wiper"), '"wiper" is not in the model'),
        ((store.location, "--time", "km"), "--time does not go with a store"),
        ((tmp_path,), "not a fleetwear store"),
    ]:
        run = cli("fit", *arguments)
        assert (run.status, message in run.err) == (2, True), run.err
