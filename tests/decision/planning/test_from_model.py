"""Plans for a model's component: all its hazards count, in any order, and so do its signals."""

from itertools import permutations

import numpy as np
import pytest
from scipy import integrate, optimize

from decision.lives import Weibull
from decision.planning.interval import Part, PartWithLife, compare_parts, plan_interval
from decision.planning.life_table import LifeTable
from decision.planning.renewal import renewal_function
from fleetwear.workflows.plan.interval import choose_intervals
from fleetwear.workflows.plan.spares import forecast_spares
from schemas.errors import InputError
from schemas.model_file import parse_model
from tests.decision.policy.world import Truck, simulate

RUST = 'modes.rust = { age = "climate", shape = 3, scale = 74.4 }'
WEAR = 'modes.wear = { age = "distance", shape = 2.5, scale = 900000 }'
HOURS = 'modes.hours = { age = "engine_hours", shape = 4, scale = 20000 }'
LUCK = 'modes.luck = { age = "calendar", shape = 1, scale = 120 }'
WARNED = """
modes.sudden = { age = "calendar", shape = 2.7, scale = 84, signal_ratios.lamp = [1, 0] }
modes.warned = { age = "calendar", shape = 1, scale = 2.8, signal_ratios.lamp = [0, 1] }
signals.lamp = { edges = [0], moves = [[0, 0], [0, 0]], onset = { shape = 2.7, scale = 72 } }
"""


def model_of(*lines):
    head = "[components.p]\npreventive_cost = 611\ncorrective_cost = 1719"
    return parse_model("\n".join([head, *lines]))


def interval(*lines, **flags):
    return choose_intervals(model=model_of(*lines), **flags).components[0]


def best_age(hazard):
    """The months and the yearly cost, by quadrature."""

    def cost(age):
        length = integrate.quad(lambda t: np.exp(-hazard(t)), 0, age)[0]
        return 12 * (1719 - 1108 * np.exp(-hazard(age))) / length

    best = optimize.minimize_scalar(cost, bounds=(5, 100))
    return pytest.approx((best.x, best.fun), rel=1e-3)


@pytest.mark.parametrize(
    "part", [Part(2.483, 76.64, 1284, 4284), Part(9, 2, 1, 500), Part(0.5, 9, 1, 5)]
)
def test_a_tabulated_weibull_gives_the_plan_of_its_formulas(part):
    shape, scale, *costs = vars(part).values()
    table = PartWithLife(LifeTable.of(Weibull(shape, scale)), *costs)
    found, known = (np.array(plan_interval(each, [0.5, 6])) for each in (table, part))
    assert found == pytest.approx(known, rel=5e-4, nan_ok=True)
    assert table.scale_months == pytest.approx(scale)
    assert compare_parts(part, table).break_even_extra_cost == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("scales", [(200, 40), (40, 200)])
def test_a_weak_second_mode_sets_the_interval(scales):
    lines = [f'modes.m{s} = {{ age = "calendar", shape = 3, scale = {s} }}' for s in scales]
    chosen = choose_intervals(model=model_of(*lines))
    plan = chosen.components[0].plan
    assert (plan.optimal_months, plan.cost_per_year) == pytest.approx((26.3, 433), rel=2e-3)
    assert chosen.warnings == []


def test_every_order_of_the_modes_gives_the_plan_for_the_truck_s_use():
    km = 200_000 / 12
    known = best_age(
        lambda t: (t / 74.4) ** 3 + (km * t / 9e5) ** 2.5 + (km / 55 * t / 2e4) ** 4 + t / 120
    )
    for lines in list(permutations([RUST, WEAR, HOURS, LUCK]))[::5]:
        plan = interval(*lines, use_per_year=200_000).plan
        assert (plan.optimal_months, plan.cost_per_year) == known
        assert plan.grid_use == pytest.approx(km * plan.grid_months)


def test_a_constant_hazard_counts_like_a_mode_of_shape_1():
    constant = RUST.replace(" }", f", constant_hazard = {1 / 120} }}")
    plan = interval(constant).plan
    assert (plan.optimal_months, plan.cost_per_year) == best_age(
        lambda t: (t / 74.4) ** 3 + t / 120
    )
    one, two = (
        forecast_spares(model=model_of(*lines), vehicles=10, years=8).expected
        for lines in ([constant], [LUCK, RUST])
    )
    assert one == pytest.approx(two)
    assert one > 10 * renewal_function(Weibull(3, 74.4), 96) + 5


def test_an_improved_part_changes_the_mode_that_wears_out_first():
    flags = {"improved_scale": 1_200_000, "improved_extra_cost": 10}
    lines = LUCK, RUST.replace("74.4", "150"), WEAR
    chosen = choose_intervals(model=model_of(*lines), **flags)
    same = interval(*lines[:2], WEAR.replace("900000", "1200000"), preventive=621, corrective=1729)
    assert vars(chosen.components[0].improved.plan) == pytest.approx(vars(same.plan))
    assert 'its mode "wear", in km' in chosen.warnings[0]


def test_a_use_that_cannot_be_meant_is_named():
    chosen = choose_intervals(model=model_of(RUST, WEAR), use_per_year=15)
    assert "is read as 15 km a year" in chosen.warnings[0]
    with pytest.raises(InputError, match="for lives in months"):
        interval(RUST, WEAR, use_per_year=9e4, reference_use_per_year=1e5)


@pytest.mark.parametrize(
    ("lines", "rates"),
    [
        ([WARNED], {}),
        ([LUCK, WEAR], {"wear": 25_000}),
        (
            [
                WEAR.replace(
                    " }",
                    ", constant_hazard = 1e-7, signal_ratios = { a = [1, 3, 9], b = [1, 4] } }",
                ),
                "signals.a = { edges = [1, 2], moves = [[0,0.05,0.01], [0.2,0,0.1], [0,0,0]] }",
                "signals.b = { edges = [1], moves = [[0, 0.1], [3, 0]] }",
            ],
            {"wear": 25_000},
        ),
    ],
    ids=["a warning", "calendar and distance", "two signals"],
)
def test_spares_agree_with_simulated_trucks(lines, rates):
    model, use = model_of(*lines), 12 * rates.get("wear", 1)
    found = forecast_spares(model=model, vehicles=1, years=6, use_per_year=use)
    cost = simulate(model, Truck(72, rates=rates), 4000)
    assert 1719 * found.expected == pytest.approx(cost.mean, abs=1.5 * cost.margin)
    assert len(found.warnings) == bool(model.components["p"].signals)


def test_an_interval_takes_the_life_that_the_signals_imply():
    def hazard(t):
        def sound(age):
            return np.exp(-((age / 84) ** 2.7) - (age / 72) ** 2.7)

        def warned(age):
            return sound(age) * 2.7 / 72 * (age / 72) ** 1.7 * np.exp((age - t) / 2.8)

        return -np.log(sound(t) + integrate.fixed_quad(warned, 0, t, n=40)[0])

    plan = interval(WARNED).plan
    assert plan.cost_per_year == pytest.approx(best_age(hazard).expected[1], rel=1e-3)
    assert plan.optimal_months == pytest.approx(best_age(hazard).expected[0], rel=0.01)
