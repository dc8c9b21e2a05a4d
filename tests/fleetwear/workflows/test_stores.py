from collections import Counter

import pytest

from fleetwear.workflows.fit.store import refit_model
from fleetwear.workflows.plan.dealer_spares import forecast_dealer_spares
from replay.run import replay
from replay.simulator.simulation import FleetSettings, Simulation
from schemas import InputError, load_model
from streams import Store, dealer_demand
from streams.intake.parsed import Parsed


@pytest.fixture(scope="module")
def fleet():
    return Simulation(
        FleetSettings(trucks=80, months=120, starts=False, every_km=20_000), load_model()
    )


@pytest.fixture(scope="module")
def store(fleet, tmp_path_factory):
    store = Store.create(tmp_path_factory.mktemp("store"), "replay")
    batches = [Parsed(batch, [], Counter(), batch.num_rows) for batch in fleet.batches()]
    replay(batches, fleet.inputs, store, load_model())
    return store


def test_a_refit_covers_the_simulated_life_and_writes_its_model(fleet, store, tmp_path):
    fitted = refit_model(store.location, component="starter_motor", confidence=0.99)
    failures = sum(getattr(item, "kind", None) == "corrective" for item in fleet.inputs)
    assert fitted.components["starter_motor"].failures == failures
    shape = next(own for own in fitted.parameters if (own.kind, own.name) == ("shape", "corrosion"))
    assert shape.before == 3
    assert shape.estimate.covers(3)
    fitted.write_model(tmp_path / "new" / "model.toml")
    mode = (
        load_model(tmp_path / "new" / "model.toml").components["starter_motor"].modes["corrosion"]
    )
    assert mode.shape == pytest.approx(shape.estimate.value, rel=1e-3)


def test_one_dealer_s_spares_are_returned_and_every_dealer_s_are_saved(store):
    every = dealer_demand(store, load_model(), 2).to_pylist()
    own = [row for row in every if row["dealer"] == every[0]["dealer"]]
    with pytest.raises(InputError, match='"nobody" has no truck under contract'):
        forecast_dealer_spares(store, months=3, dealer="nobody", save=True)
    spares = forecast_dealer_spares(store, months=2, dealer=own[0]["dealer"], save=True)
    assert [vars(row) for row in spares.demand] == own
    assert spares.expected == sum(row["expected"] for row in own) > 0
    assert store.query("FROM demand").num_rows == len(every) > len(own)
