import subprocess
import sys

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from decision.ages.rules import AgeRules
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import CENSORED, UNREAD, FleetLives, Stretches
from decision.fitting.learning import Learned, check_failures, learn
from decision.seasons import corrosion_factors
from schemas.model import Component, Mode, Onset, Signal
from schemas.model_file import dump_model, load_model, parse_model

BUILT_IN = load_model()


def model_of(cv=0.0, **modes):
    extras = {key: modes.pop(key) for key in ("signals", "hazard_ratios") if key in modes}
    part = Component(preventive_cost=611, corrective_cost=1719, modes=modes, **extras)
    climate = replace(BUILT_IN.climate, monthly_cv=cv)
    return replace(BUILT_IN, climate=climate, components={"part": part})


def lives_of(months, ending, paces=1.0, entry=0.0, mix=(0, 1, 0), applications=None):
    months = np.array(months, float)[:, None]
    ages = months * paces
    every = FleetLives(
        ages,
        np.reshape(entry, (-1, 1)) * np.ones_like(ages) * paces,
        np.array(ending, np.int64),
        months * mix,
        applications or ["general"] * len(months),
        np.ones(ages.shape, bool),
    )
    return every.take(np.flatnonzero(months[:, 0] > entry))


def censored(failures, ends, **options):
    ending = np.where(failures < ends, UNKNOWN_CAUSE, CENSORED)
    return lives_of(np.minimum(failures, ends), ending, **options)


def weibull_lives(shape, scale, size=3000, seed=0):
    rng = np.random.default_rng(seed)
    return censored(scale * rng.weibull(shape, size), rng.uniform(0, 72, size))


def posterior(model, lives):
    return learn(model, model, {"part": lives}).evidence["part"].posterior


PLAIN = model_of(wear=Mode(age="climate", shape=3, scale=74.4))
REFERENCE = lives_of(
    [8, 21, 27, 30, 33, 35, 38, 41, 44, 47] + [20] * 30 + [45] * 40, [0] * 10 + [CENSORED] * 70
)


def test_the_reference_posterior_mode():
    learned = learn(PLAIN, PLAIN, {"part": REFERENCE})
    mode, evidence = learned.model.components["part"].modes["wear"], learned.evidence["part"]
    assert (mode.shape, mode.scale) == (3.181, 75.42)
    assert mode.constant_hazard == pytest.approx(0.000330, abs=5e-7)
    assert (evidence.lives, evidence.failures, evidence.held_back) == (80, 10, False)
    assert evidence.expected_by_prior == pytest.approx(((REFERENCE.ages / 74.4) ** 3).sum(), 1e-3)
    assert AgeRules(learned.model).version == AgeRules(PLAIN).version
    assert parse_model(dump_model(learned.model)) == learned.model
    assert msgspec.json.decode(msgspec.json.encode(learned), type=Learned) == learned


def test_neither_the_unit_nor_the_order_of_the_lives_matters():
    in_km = model_of(wear=Mode(age="distance", shape=3, scale=744_000))
    lives = REFERENCE._replace(ages=REFERENCE.ages * 10_000)
    found = posterior(in_km, lives)["wear"]
    assert (found.shape, found.scale) == (3.181, 754_200)
    assert found.constant_hazard == pytest.approx(3.3e-8, rel=2e-3)
    assert posterior(in_km, lives.take(np.random.default_rng(0).permutation(80)))["wear"] == found


@pytest.mark.parametrize("months", [[], [0.0], [3.0] * 50])
def test_no_evidence_leaves_the_prior(months):
    lives = lives_of(months, [CENSORED] * len(months), paces=np.ones(2))
    learned = learn(BUILT_IN, BUILT_IN, {"starter_motor": lives})
    assert learned.model == BUILT_IN
    assert "no failure yet" in learned.evidence["starter_motor"].note
    assert not check_failures(BUILT_IN, "starter_motor", lives).disagree


def test_a_component_without_lives_or_hazard_stays():
    previous = learn(PLAIN, PLAIN, {"part": REFERENCE}).model
    assert learn(PLAIN, previous, {}).model == previous
    oil = Component(
        preventive_cost=1,
        corrective_cost=2,
        rule="interval",
        replace_at=9,
        modes={"age": Mode(age="calendar")},
    )
    model = replace(PLAIN, components={"part": oil})
    assert learn(model, model, {"part": REFERENCE}).model == model
    assert not check_failures(model, "part", REFERENCE).disagree


@pytest.mark.parametrize("scale", [0.5, 20])
def test_steps_are_limited_and_arrive(scale):
    lives, model = {"part": weibull_lives(3, scale)}, PLAIN
    first = learn(PLAIN, model, lives)
    assert first.evidence["part"].held_back
    assert first.model.components["part"].modes["wear"].scale == pytest.approx(74.4 / 1.5)
    while (step := learn(PLAIN, model, lives)).model != model:
        model = step.model
    assert model.components["part"].modes["wear"].scale == pytest.approx(scale, rel=0.03)
    evidence = step.evidence["part"]
    assert evidence.expected_by_previous == pytest.approx(evidence.failures, rel=0.02)


def test_several_modes_late_entry_applications_and_random_failures():
    rng, size = np.random.default_rng(1), 20_000
    heavy, km = rng.random(size) < 0.3, rng.uniform(5e3, 15e3, size)
    luck = rng.exponential(size=(3, size)) / np.where(heavy, 2, 1)
    entry = rng.uniform(0, 30, size) * (rng.random(size) < 0.5)
    ends = [60 * luck[0] ** 0.25, 7e5 * luck[1] ** 0.4 / km, luck[2] / 0.004]
    ends.append(entry + rng.uniform(0, 60, size))
    cause = np.argmin(ends, axis=0)
    unnamed = (cause == 2) | (rng.random(size) < 0.3) & (cause < 2)
    ending = np.select([cause == 3, unnamed], [CENSORED, UNKNOWN_CAUSE], cause)
    ending[(cause == 2) & (rng.random(size) < 0.7)] = 0
    lives = lives_of(
        np.min(ends, axis=0),
        ending,
        np.column_stack([np.ones(size), km]),
        entry,
        applications=np.where(heavy, "construction", "general").tolist(),
    )
    model = model_of(
        rust=Mode(age="calendar", shape=3, scale=74),
        wear=Mode(age="distance", shape=3, scale=6e5),
        hazard_ratios={"construction": 2},
    )
    found = posterior(model, lives)
    assert msgspec.structs.astuple(found["rust"]) == pytest.approx((4, 60, 0.004), rel=0.08)
    assert msgspec.structs.astuple(found["wear"]) == pytest.approx((2.5, 7e5, 0), rel=0.05)


def test_the_lead_mode_stays():
    model = model_of(
        early=Mode(age="calendar", shape=0.9, scale=500),
        wear=Mode(age="calendar", shape=1.2, scale=80),
    )
    rng = np.random.default_rng(2)
    ends = [50 * rng.weibull(3, 2000), 80 * rng.weibull(0.6, 2000)]
    lives = lives_of(np.min(ends, axis=0), np.argmin(ends, axis=0), np.ones(2))
    found = posterior(model, lives)
    assert (found["early"].shape, found["wear"].shape) == (1, 1.01)


def test_weather_is_not_counted_twice():
    """The lives are drawn month by month, with a region and a gamma amount for each."""
    rng, size, model = (
        np.random.default_rng(3),
        20_000,
        model_of(1.5, **PLAIN.components["part"].modes),
    )
    seen = corrosion_factors(model)[np.arange(72) % 12, rng.integers(0, 2, (size, 72))]
    true = seen * rng.gamma(1 / 2.25, 2.25, seen.shape)
    budget = 74.4 * rng.weibull(3, (size, 1))
    spent = np.clip((budget - true.cumsum(axis=1) + true) / np.maximum(true, 1e-200), 0, 1)
    failures = np.where(spent[:, -1] < 1, (spent * seen).sum(axis=1), np.inf)
    lives = censored(failures, rng.uniform(0, 72, size), mix=(0.41, 0.41, 0))
    found = posterior(model, lives)["wear"]
    assert (found.shape, found.scale) == pytest.approx((3, 74.4), rel=0.04)
    assert posterior(PLAIN, lives)["wear"].shape < 2.7
    check = check_failures(model, "part", lives)
    assert check.seen == pytest.approx(check.expected, rel=0.04)


def test_a_right_model_with_signals_is_left_alone():
    lamp = Signal(edges=(0,), moves=((0, 0), (0.05, 0)), onset=Onset(shape=2, scale=5e5))
    level = Signal(edges=(1, 2), moves=((0, 0.04, 0), (0, 0, 0.1), (0, 0, 0)))
    ratios = {"lamp": (1, 12), "level": (1, 2, 5)}
    wear = Mode(age="distance", shape=2, scale=2e6, signal_ratios=ratios)
    model = model_of(wear=wear, signals={"lamp": lamp, "level": level})
    rng, size, step = np.random.default_rng(4), 12_000, 0.2
    km, failures = rng.uniform(5e3, 15e3, size), np.full(size, np.inf)
    lit, band = np.zeros(size, bool), np.zeros(size, int)
    for month in np.arange(0, 72, step):
        gain, draws = km**2 * ((month + step) ** 2 - month**2), rng.random((3, size))
        lit ^= draws[0] < np.where(lit, 0.05 * step, gain / 5e5**2)
        band += draws[1] < np.array([0.04, 0.1, 0])[band] * step
        fails = draws[2] < gain / 2e6**2 * np.where(lit, 12, 1) * np.array([1, 2, 5])[band]
        failures[fails & np.isinf(failures)] = month + step / 2
    lives = censored(failures, rng.uniform(0, 72, size), paces=km[:, None])
    check = check_failures(model, "part", lives)
    assert check.seen == pytest.approx(check.expected, rel=0.05)
    found = posterior(model, lives)["wear"]
    assert (found.shape, found.scale) == pytest.approx((2, 2e6), rel=0.08)


@pytest.mark.parametrize("factor", [1, 2])
def test_parts_that_come_off_on_a_warning_teach_the_true_life(factor):
    """Simulated. No part's level is read, nor a third of the lamps; those parts stay on."""
    signals = {
        "lamp": Signal(edges=(0,), moves=((0, 0.04), (0, 0))),
        "level": Signal(edges=(0,), moves=((0, 0.02), (0, 0))),
    }
    ratios = {"lamp": (1, 10), "level": (1, 3)}
    wear = Mode(age="calendar", shape=2, scale=50, signal_ratios=ratios, constant_hazard=0.002)
    model, rng, size = model_of(wear=wear, signals=signals), np.random.default_rng(5), 20_000
    lit, high = rng.exponential([[25], [50]], (2, size))
    # In each combination of bands, the hazard is the sum of these, each from its own start.
    starts = [(0, 1), (lit, 9), (high, 2), (np.maximum(lit, high), 18)]
    ends = [np.sqrt(t**2 + (50 * factor) ** 2 * rng.exponential(1 / r, size)) for t, r in starts]
    failures = np.min([*ends, rng.exponential(500, size)], axis=0)
    read = rng.random(size) < 2 / 3
    lives = censored(failures, np.minimum(rng.uniform(0, 72, size), np.where(read, lit + 1, 72)))
    ages = lives.ages[:, 0]
    warned = read & (lit < ages)
    both = np.flatnonzero(warned)
    cut = Stretches(
        life=np.append(np.arange(size), both),
        entries=np.append(np.zeros(size), lit[both])[:, None],
        ages=np.append(np.where(warned, lit, ages), ages[both])[:, None],
        ending=np.append(np.where(warned, CENSORED, lives.ending), lives.ending[both]),
        months=np.zeros(size + len(both)),
        bands={
            "lamp": np.append(np.where(read, 0, UNREAD), np.ones_like(both)),
            "level": np.full(size + len(both), UNREAD),
        },
    )
    learned = learn(model, model, {"part": lives}, {"part": cut})
    found = learned.evidence["part"].posterior["wear"]
    assert (found.shape, found.scale) == pytest.approx((2, 50 * factor), rel=0.05)
    assert found.constant_hazard == pytest.approx(0.002, rel=0.35)
    assert posterior(model, lives)["wear"].scale > 1.2 * found.scale


def test_the_check_is_quiet_for_a_right_model_and_for_a_slight_error():
    for seed in range(100):
        lives = weibull_lives(3, 74.4, 10 + 10 * seed, seed)
        assert not check_failures(PLAIN, "part", lives).disagree
    assert not check_failures(PLAIN, "part", weibull_lives(3, 71, 50_000)).disagree
    assert not check_failures(PLAIN, "part", lives_of([0.5, 1], [0, 0])).disagree


@pytest.mark.parametrize("factor", [0.7, 2])
def test_the_check_finds_a_wrong_model(factor):
    check = check_failures(PLAIN, "part", weibull_lives(3, 74.4 * factor, 300))
    assert check.disagree
    assert (check.seen > check.expected) == (factor < 1)


def test_the_check_imports_no_scipy():
    code = "import sys, decision.fitting.learning; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
