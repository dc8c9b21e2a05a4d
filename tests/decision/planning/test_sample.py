from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from decision.calendar import DAYS_PER_MONTH
from decision.planning.sample import Sample, estimate_use, fit_sample, lives_from_use
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Mode, Signal
from schemas.model_file import load_model

MODEL = load_model()


def contract(vin="X", km=150_000, **more):
    return Contract(vin=vin, start=date(2024, 1, 1), end=date(2030, 1, 1), km_per_year=km, **more)


def pilot(size, noise):
    """Simulated long-haul trucks that start as often as the CFV pilot's regression says."""
    rng = np.random.default_rng(0)
    km, rigid = rng.uniform(80_000, 220_000, size), rng.random(size) < 0.3
    starts = 6.271 + 1.88e-5 * km - 1.818 * rigid + noise * rng.normal(size=size)
    bodies = np.where(rigid, "rigid", "tractor").tolist()
    trucks = [contract(f"T{n}", km[n], body=bodies[n]) for n in range(size)]
    return Sample(trucks, {"starts_per_day": starts}), np.column_stack([np.ones(size), km, rigid])


def test_recovers_the_pilots_regression():
    sample, _ = pilot(42, noise=0)
    fit = fit_sample(MODEL, sample)["starts_per_day"]
    assert fit.coefficients == pytest.approx({"km_per_year": 1.88e-5, "body=rigid": -1.818})
    assert (fit.trucks, fit.intercept, fit.r2) == pytest.approx((42, 6.271, 1))
    use = estimate_use(MODEL, sample, [contract(km=100_000, body="rigid")])
    assert use["starts_per_day"] == pytest.approx([6.271 + 1.88 - 1.818])


def test_r2_and_the_residual_spread_are_those_of_least_squares():
    sample, design = pilot(42, noise=2)
    starts = sample.quantities["starts_per_day"]
    weights, (squares,), *_ = np.linalg.lstsq(design, starts)
    fit = fit_sample(MODEL, sample)["starts_per_day"]
    assert fit.r2 == pytest.approx(np.corrcoef(design @ weights, starts)[0, 1] ** 2)
    assert fit.residual_sd == pytest.approx(np.sqrt(squares / 39))
    assert fit.adjusted_r2 == pytest.approx(1 - squares / 39 / starts.var(ddof=1))


def test_a_small_sample_gets_few_terms_and_unknown_values_are_passed_over():
    sample, _ = pilot(5, noise=2)
    assert list(fit_sample(MODEL, sample)["starts_per_day"].coefficients) == ["km_per_year"]
    sample.quantities["starts_per_day"][:2] = np.nan
    fit = fit_sample(MODEL, sample)["starts_per_day"]
    assert (fit.trucks, fit.coefficients, fit.r2) == (3, {}, pytest.approx(0))
    sample.quantities["starts_per_day"][2] = np.nan
    with pytest.raises(InputError, match="3 trucks or more"):
        fit_sample(MODEL, sample)


def test_a_customers_connected_trucks_stand_in_for_its_others():
    sample, _ = pilot(20, noise=2)
    trucks, customers = [contract("X"), contract("Y")], {"T0": "a", "T1": "a", "X": "a", "Y": "b"}
    own, other = estimate_use(MODEL, sample, trucks, customers)["starts_per_day"]
    assert own == pytest.approx(sample.quantities["starts_per_day"][:2].mean())
    assert other == estimate_use(MODEL, sample, trucks)["starts_per_day"][1]


@pytest.mark.parametrize(
    ("wet", "dry", "other"),
    [
        ({"mix_wet": 1.0}, {"mix_dry": 1.0}, {}),
        ({"area": "north"}, {"area": "south"}, {}),
        ({"area": "north"}, {"area": "south"}, {"area": "east"}),
    ],
)
def test_a_contract_unlike_any_in_the_sample_gets_its_average(wet, dry, other):
    trucks = [contract(**wet)] * 2 + [contract(**dry)] * 6
    sample = Sample(trucks, {"share_wet": np.array([0.9] * 2 + [0.1] * 6)})
    use = estimate_use(MODEL, sample, [contract(**fields) for fields in (wet, dry, other)])
    assert use["share_wet"] == pytest.approx([0.9, 0.1, 0.3])


def test_the_estimates_become_ages_and_so_a_life():
    motor = MODEL.components["starter_motor"]
    modes = {**motor.modes, "electrical": replace(motor.modes["electrical"], shape=2, scale=3e4)}
    model = replace(MODEL, components={"starter_motor": replace(motor, modes=modes)})
    use = {"share_wet": 0.5, "starts_per_day": 10.0, "warm_share": 0.8, "cold_share": 0.05}
    trucks = [contract(), contract(application="construction")]
    lives = lives_from_use(model, trucks, {name: np.full(2, x) for name, x in use.items()})
    starts = 36 * DAYS_PER_MONTH * 10 * (0.8 + 0.05 * 8 + 0.15 * 2.5)
    hazard = (36 * 1.22 / 74.4) ** 3 + (starts / 3e4) ** 2
    assert lives.cumulative_hazard(np.full((2, 1), 3.0))[:, 0] == pytest.approx(
        [hazard, 2 * hazard]
    )


def test_says_which_measurement_a_mode_needs():
    with pytest.raises(InputError, match='"corrosion" needs share_REGION or corrosion_per_month'):
        lives_from_use(MODEL, [contract()], {"starts_per_day": np.ones(1)})


def test_a_constant_hazard_counts_and_signals_are_refused():
    def lives(signals=None, **fields):
        modes = {"wear": Mode(age="calendar", shape=2, scale=60, **fields)}
        motor = replace(MODEL.components["starter_motor"], modes=modes, signals=signals or {})
        return lives_from_use(replace(MODEL, components={"p": motor}), [contract()], {})

    hazard = lives(constant_hazard=0.01).cumulative_hazard(np.array([[3.0]]))
    assert hazard == pytest.approx(0.6**2 + 0.36)
    lamp = Signal(edges=(0,), moves=((0, 0.1), (0, 0)))
    with pytest.raises(InputError, match="depends on its signals"):
        lives({"lamp": lamp}, signal_ratios={"lamp": (1, 9)})
