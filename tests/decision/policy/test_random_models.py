"""Predicted costs come true: on random models, in a simulation that shares no code with them."""

from datetime import date

import numpy as np
import pytest

from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.calendar import add_months, day_of
from decision.policy.problem import make_problem
from decision.policy.solve import solve
from tests.decision.policy.random_models import random_case
from tests.decision.policy.support import PART
from tests.decision.policy.world import Seen, simulate

SEEDS = range(50)
# Of every kind, and quick: to follow, and to run to failure.
SMALL_TABLES, SMALL_MODELS = (4, 7, 8, 20, 21, 41), (2, 11, 14, 23, 35, 48)
FIRST_DAYS = [day_of(add_months(date(2025, 1, 1), month)) for month in range(120)]


def problem_of(model, truck, bands=None):
    return make_problem(
        model,
        truck.months,
        truck.mix,
        start_month=1 + truck.start,
        interval_months=truck.interval,
        ages={name: rate * truck.months_in_service for name, rate in truck.rates.items()},
        rates=truck.rates,
        application=truck.application,
        southern=truck.southern,
        months_in_service=truck.months_in_service,
        bands=bands,
    )


class Dealer:
    """Asks the advisor as the pipeline does."""

    def __init__(self, model, truck, contract):
        self.truck, self.contract, self.advisor = truck, contract, Advisor(model)
        self.mix = np.array(model.mix_shares(truck.mix[0]))
        corrosion = self.mix @ [region.mean for region in model.regions.values()]
        self.rates = [truck.rates.get(name, corrosion) for name in model.components[PART].modes]
        months = range(0, 120, truck.interval)
        days = [day_of(min(add_months(contract.start, month), contract.end)) for month in months]
        self.stop_days = np.array(days)

    def advice(self, seen, days, next_stop_day=None):
        count = len(days)
        cases = Cases(
            [self.contract] * count,
            days,
            days - 30.44 * seen.in_service,
            seen.ages,
            np.tile(self.rates, (count, 1)),
            np.tile(self.mix, (count, 1)),
            np.full(count, self.truck.southern),
            np.ones(count, bool),
            bands=seen.bands,
            next_stop_day=next_stop_day,
        )
        return self.advisor.advise(PART, cases)

    def at_stop(self, seen):
        stops = np.round(seen.months / self.truck.interval).astype(int)
        return self.advice(seen, self.stop_days[stops]).replace

    def on_warning(self, seen):
        following = self.stop_days[(seen.months / self.truck.interval).astype(int) + 1]
        days = np.interp(self.truck.start + seen.months, range(120), FIRST_DAYS).astype(int)
        days = days.clip(self.stop_days[0], following - 1)
        return self.advice(seen, days, following).replace

    def expected_cost(self, signals):
        age = np.array([self.truck.months_in_service])
        seen = Seen(np.zeros(1), age, np.outer(age, self.rates), np.zeros((1, signals), int))
        advice = self.advice(seen, self.stop_days[:1])
        return min(advice.cost_wait[0], advice.cost_replace[0])


def by_thresholds(model, truck):
    """The pipeline knows one mix for each truck, so a changing one is solved for each band."""
    part = model.components[PART]
    lead, sizes = list(part.modes).index(part.lead_mode), [s.bands for s in part.signals.values()]
    bands = (dict(zip(part.signals, each, strict=True)) for each in np.ndindex(*sizes))
    table = np.array([solve(problem_of(model, truck, each)).thresholds for each in bands])
    table = table.reshape(*sizes, -1)

    def at_stop(seen):
        return seen.ages[:, lead] >= table[(*seen.bands.T, round(seen.months[0] / truck.interval))]

    return at_stop


def compare(seed, count, follow=True):
    """Each predicted cost, with the simulated one. With `follow`, those of the policy too."""
    model, truck, contract = random_case(seed)
    part, policy = model.components[PART], solve(problem_of(model, truck))
    never = simulate(model, truck, count, seed=seed)
    found = {"run to failure": (policy.run_to_failure_cost, never)}
    if follow and len(truck.mix) > 1:
        paid = simulate(model, truck, count, by_thresholds(model, truck), seed=seed)
        found["solve"] = policy.expected_cost, paid
    elif follow:
        dealer = Dealer(model, truck, contract)
        on_warning = None if part.call_in_cost is None else dealer.on_warning
        paid = simulate(model, truck, count, dealer.at_stop, on_warning, seed)
        found["solve"] = policy.expected_cost, paid
        found["advice"] = dealer.expected_cost(len(part.signals)), paid
    return found


def assert_comes_true(found):
    for name, (predicted, paid) in found.items():
        assert predicted == pytest.approx(paid.mean, abs=0.01 * paid.mean + paid.margin), name


@pytest.mark.parametrize("seed", SMALL_TABLES + SMALL_MODELS)
def test_predicted_costs_come_true_on_a_small_fleet(seed):
    assert_comes_true(compare(seed, 600, follow=seed in SMALL_TABLES))


@pytest.mark.study
@pytest.mark.parametrize("seed", SEEDS)
def test_predicted_costs_come_true_on_a_large_fleet(seed):
    pilot = simulate(*random_case(seed)[:2], 1000, seed=len(SEEDS))
    count = max(int(1000 * (pilot.margin / pilot.mean / 0.005) ** 2), 2000)
    found = compare(seed, count)
    print(seed, count, {name: (cost, *paid) for name, (cost, paid) in found.items()})
    assert_comes_true(found)
