import numpy as np
import pytest
from scipy.optimize import approx_fprime

from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet import fit_fleet
from decision.fitting.fleet_likelihood import ComponentTerm
from decision.fitting.fleet_lives import CENSORED, FleetLives
from schemas.errors import InputError
from schemas.model_file import dump_model, load_model, parse_model

MODEL = load_model()
TRUTH = {
    ("shape", "corrosion"): 2.5,
    ("scale", "corrosion"): 60,
    ("shape", "electrical"): 4,
    ("scale", "electrical"): 30_000,
    ("hazard_ratio", "construction"): 3,
    ("region", "wet"): 2,
    ("region", "dry"): 0.5,
}


def lives(size, seed=0, unnamed=0.3, mix=(0.4, 0.4, 0.4), construction=0.3):
    """Two modes under TRUTH, with ages kept under the built-in regions, and late entry."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(mix, size)
    heavy, starts = rng.random(size) < construction, rng.uniform(200, 700, size)
    luck = rng.exponential(size=(2, size)) / np.where(heavy, 3, 1)
    entry = rng.uniform(0, 25, size) * (rng.random(size) < 0.5)
    ends = [
        60 * luck[0] ** (1 / 2.5) / (shares @ [2, 1, 0.5]),
        30_000 * luck[1] ** (1 / 4) / starts,
        entry + rng.uniform(0, 80, size),
    ]
    months, ending = np.min(ends, axis=0), np.argmin(ends, axis=0)
    ending = np.select([ending == 2, rng.random(size) < unnamed], [CENSORED, UNKNOWN_CAUSE], ending)
    rates = np.column_stack([shares @ [1.44, 1, 0.25], starts])
    every = FleetLives(
        rates * months[:, None],
        rates * entry[:, None],
        ending,
        shares * months[:, None],
        np.where(heavy, "construction", "general").tolist(),
        np.ones((size, 2), bool),
    )
    return every.take(np.flatnonzero(months > entry))


def fitted(part_lives, **options):
    fit = fit_fleet({"starter_motor": part_lives}, MODEL, **options)
    return fit, {(p.key.kind, p.key.name): p for p in fit.parameters}


def test_intervals_cover_at_their_level():
    fits = [fitted(lives(1200, seed), confidence=0.9)[1] for seed in range(40)]
    covered = [[fit[key].estimate.covers(true) for key, true in TRUTH.items()] for fit in fits]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.05)
    for key, true in TRUTH.items():
        assert np.mean([fit[key].estimate.value for fit in fits]) == pytest.approx(true, rel=0.04)


def test_the_gradient_is_the_likelihoods():
    term = ComponentTerm(MODEL, "starter_motor", lives(100), ["corrosion", "electrical"])
    point = np.log([2, 3, 50, 25_000, 2, 1.1, 1.2, 0.9, 1.5])

    def likelihood(x):
        return term.likelihood(dict(zip(term.keys, x, strict=True)))

    slopes = approx_fprime(point, lambda x: likelihood(x)[0], 1e-7)
    assert likelihood(point)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-3)


def test_the_model_takes_the_estimates_and_keeps_the_rest():
    fit, parameters = fitted(lives(1500))
    assert parse_model(dump_model(fit.model)) == fit.model
    motor, wet = fit.model.components["starter_motor"], fit.model.regions["wet"]
    electrical = parameters["scale", "electrical"].estimate.value
    assert motor.modes["electrical"].scale == pytest.approx(electrical, rel=1e-4)
    assert wet.swing / wet.mean == pytest.approx(0.4 / 1.44, rel=1e-3)
    assert motor.hazard_ratios["sea_container"] == 2
    assert fit.model.regions["average"] == MODEL.regions["average"]


def test_with_no_trucks_at_a_yardstick_the_best_known_takes_its_place():
    _, parameters = fitted(lives(1500, mix=(1, 1e-9, 0.3), construction=1))
    assert parameters["region", "wet"].estimate is None
    assert parameters["hazard_ratio", "construction"].estimate is None
    assert parameters["shape", "corrosion"].estimate.covers(2.5)
    assert parameters["region", "dry"].estimate.covers(0.5 * 1.44 / 2)


def test_a_mode_gets_no_hazard_from_a_few_failures():
    many = lives(400, unnamed=0)
    extra = np.flatnonzero(many.ending == 1)[3:]
    fit, _ = fitted(many.take(np.setdiff1d(np.arange(len(many.ending)), extra)))
    assert not fit.model.components["starter_motor"].modes["electrical"].has_hazard
    assert "electrical gets no hazard from its 3 failures" in fit.warnings[0]


def test_lives_with_unseen_use_are_left_out_only_for_modes_that_count_use():
    some = lives(600, unnamed=0)
    some.use_known[:100, 1] = False
    assert len(fitted(some)[0].lives["starter_motor"].ending) == len(some.ending) - 100
    some.ending[some.ending == 1] = CENSORED
    assert len(fitted(some)[0].lives["starter_motor"].ending) == len(some.ending)


@pytest.mark.parametrize("size", [0, 1, 6])
def test_says_when_there_are_too_few_failures(size):
    with pytest.raises(InputError, match="cannot support a fit"):
        fitted(lives(size))


def test_a_few_hours_in_the_default_region_make_it_no_yardstick():
    some = lives(600)
    months = some.region_months.sum(axis=1)
    some.region_months[:] = np.column_stack([months, np.full_like(months, 0.01), 0 * months])
    fit, _ = fitted(some)
    assert fit.model.regions["wet"] == MODEL.regions["wet"]
