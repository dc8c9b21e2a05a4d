"""Optimal intervals against relife, and how the time of a spares forecast grows with the fleet.

relife gets lives in years, where its solver is at home, and is timed for its optimum alone. The
forecast by dealer is timed from the trucks' present ages on, without reading a store.
"""

import warnings
from datetime import date
from functools import partial

import numpy as np

from benchmarks.harness import Figure, best_of
from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.calendar import add_months, day_of
from decision.lives import Mixture, Weibull
from decision.planning.counts import stock_for_trucks
from decision.planning.demand import Horizon, expected_parts
from decision.planning.interval import Part, cost_per_year, optimal_months, plan_interval
from decision.planning.spares import Fleet, Profile, plan_spares
from decision.schedule import stops
from schemas.inputs import Contract
from schemas.model_file import load_model

_TODAY = date(2025, 1, 1)


def run(quick: bool = False) -> list[Figure]:
    sizes = (100, 1_000) if quick else (10_000, 100_000)
    return [*_intervals(1_000), _scenario(*sizes), _by_dealer(*sizes)]


def _intervals(assets: int) -> list[Figure]:
    from relife.lifetime_models import Weibull as PeerWeibull
    from relife.policies import AgeReplacementPolicy

    rng = np.random.default_rng(0)
    shape, scale_years = rng.uniform(1.8, 4, assets), rng.uniform(4, 10, assets)
    preventive = rng.uniform(500, 1500, assets)
    corrective = preventive * rng.uniform(2, 6, assets)

    def part() -> Part:
        return Part(shape, 12 * scale_years, preventive, corrective)

    def peer() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            policy = AgeReplacementPolicy(PeerWeibull(shape, 1 / scale_years))
            return 12 * policy.compute_optimal_ar(cf=corrective, cp=preventive)

    ours, theirs = optimal_months(part()), peer()
    agree = np.isclose(ours, theirs, rtol=1e-3)
    others = np.where(theirs > 0, theirs, np.inf)
    assert np.all(cost_per_year(part(), ours) <= cost_per_year(part(), others) * (1 + 1e-9))
    assert agree.mean() > 0.9

    peer_s = best_of(5, peer)
    optimum_s = best_of(5, lambda: optimal_months(part()))
    plan_s = best_of(5, lambda: plan_interval(part(), 6))
    return [
        Figure(
            f"optimal ages of {assets:,} assets, speed against relife",
            peer_s / optimum_s,
            at_least=1,
            detail=f"{optimum_s * 1e3:.1f} ms against {peer_s * 1e3:.1f} ms; "
            f"{agree.sum():,} agree, and relife's others cost more",
        ),
        Figure(
            "the same with the best stop and its grid correction",
            peer_s / plan_s,
            at_least=1,
            detail=f"{plan_s * 1e3:.1f} ms",
        ),
    ]


def _scenario(small: int, large: int) -> Figure:
    life = Mixture((0.2, 0.8), (Weibull(4, 1000), Weibull(2, 2000)))
    profiles = [Profile("nominal", 0.965, 400), Profile("intensive", 0.035, 2400)]
    poisson = plan_spares(Weibull(1, 470), Fleet([large], profiles), 20)[-1]
    assert abs(poisson.cumulative_expected / (20 * large) - 1) < 1e-4
    works = [partial(plan_spares, life, Fleet([n // 5] * 5, profiles), 20) for n in (small, large)]
    return _growth("spares over 20 years", small, large, *(best_of(3, work) for work in works))


def _by_dealer(small: int, large: int) -> Figure:
    model = load_model()
    name, component = model.component(None)
    advise = partial(Advisor(model).advise, name)

    def forecast(cases: Cases, horizon: Horizon) -> np.ndarray:
        needs = sum(expected_parts(model, component, advise, cases, horizon))
        for dealer in np.split(needs, len(needs) // 100):
            stock_for_trucks(dealer.T, 0.95)
        return needs.mean(axis=0)

    works = [partial(forecast, *_trucks(count)) for count in (small, large)]
    # Both fleets repeat the same hundred trucks, so they need the same parts a truck.
    assert np.allclose(works[0](), works[1]())
    return _growth("spares by dealer", small, large, *(best_of(2, work) for work in works))


def _trucks(count: int) -> tuple[Cases, Horizon]:
    months = np.arange(count) % 100 // 2
    starts = [add_months(_TODAY, -month) for month in range(50)]
    kinds = [Contract(vin="T", start=start, end=add_months(start, 72)) for start in starts]
    coming = [[stop for stop in stops([kind]) if stop.day >= day_of(_TODAY)] for kind in kinds]
    today = np.full(count, day_of(_TODAY))
    cases = Cases(
        contracts=[kinds[month] for month in months],
        stop_day=today,
        installed_day=today - 30.4 * months,
        ages=np.outer(months, [1.2, 300]),
        rates=np.tile([1.22, 300], (count, 1)),
        mix=np.tile([0.5, 0.5, 0], (count, 1)),
        southern=np.zeros(count, bool),
        connected=np.ones(count, bool),
    )
    edges = np.array([day_of(add_months(_TODAY, month)) for month in range(13)], float)
    ends = np.array([day_of(kind.end) for kind in kinds])[months]
    return cases, Horizon(edges, today, ends, [coming[month] for month in months])


def _growth(what: str, small: int, large: int, small_s: float, large_s: float) -> Figure:
    return Figure(
        f"{what}, time for {large:,} vehicles over that for {small:,}",
        large_s / small_s,
        at_most=1.2 * large / small,
        detail=f"{large_s:.2f} s against {small_s:.2f} s",
    )
