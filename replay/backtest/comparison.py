"""Runs one fleet under each way of maintaining it, on common random numbers."""

from collections.abc import Callable
from datetime import date
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from scipy.special import stdtrit

from decision.arrays import Floats
from decision.calendar import add_months, day_of
from decision.schedule import stops
from replay.backtest.dealers import AdvisedDealers, Timetable
from replay.backtest.prediction import predicted_costs
from replay.backtest.settings import BacktestSettings
from replay.simulator.driving import Weather, drive
from replay.simulator.parts import Parts
from replay.simulator.records import Recorder
from replay.simulator.stock import Stock
from replay.simulator.trucks import Trucks, draw_trucks, mix_fields
from schemas.errors import InputError
from schemas.model import Model
from streams.policy_cache import cached_advisor

CONFIDENCE = 0.95

_START = date(2014, 1, 1)  # so that ten years from it lie in the past
_EVERY_KM = 700.0


class Estimate(Struct):
    """A mean over the contracts, with its confidence interval."""

    mean: float
    low: float
    high: float


class Result(Struct, kw_only=True):
    """One policy's figures per contract. `saving` is on running to failure, truck by truck."""

    cost: Estimate
    predicted_cost: float | None
    saving: Estimate
    breakdowns: Estimate
    preventive_replacements: float


class Comparison(NamedTuple):
    """`policies` has run_to_failure, fixed_interval, contract_plan and live_policy.

    The contract plan is missing where the component has none. `fixed_interval_months` is the
    cheapest in this very run, which flatters it a little; None if the contract has no stop.
    """

    component: str
    policies: dict[str, Result]
    fixed_interval_months: int | None
    live_saving_on_fixed_interval: Estimate | None


def backtest(
    model: Model,
    settings: BacktestSettings | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Comparison:
    """Compare policies made from `model`. `on_progress` gets shares of the work.

    Raises InputError if the world lacks the component, or a region of the mix.
    """
    settings = settings or BacktestSettings()
    name, component = model.component(settings.component)
    world = settings.world or model
    if name not in world.components:
        raise InputError(f'world: it has no component "{name}"')
    advisor = cached_advisor(replace(model, components={name: component}))
    trucks = _trucks(model, world, settings)
    stock = Stock(world, name, trucks, settings.seed)
    days = [stop.day for stop in stops(trucks.contracts[:1])]
    counts_starts = any(
        m.measured_by == "starts" and m.has_hazard for m in component.modes.values()
    )
    counts_starts |= component.modes[component.lead_mode].measured_by == "starts"
    recorder = Recorder(trucks, world, settings.seed, _EVERY_KM, counts_starts)

    fixed = {
        every * settings.interval_months: Timetable(stock, days[every - 1 :: every])
        for every in range(1, len(days) + 1)
    }
    fleets: dict[str, Timetable | AdvisedDealers] = {"run_to_failure": Timetable(stock, [])}
    if component.rule == "optimal" and component.contract_model:
        fleets["contract_plan"] = AdvisedDealers(stock, days, advisor, None)
    fleets["live_policy"] = AdvisedDealers(stock, days, advisor, recorder)
    weather = Weather(world.climate.monthly_cv * (settings.weather == "unseen"), settings.bias)
    length = day_of(trucks.contracts[0].end) - day_of(_START)
    for day in islice(drive(trucks, world, settings.seed, weather, bool(settings.mix)), length):
        growth = stock.growth(day)
        for fleet in (*fleets.values(), *fixed.values()):
            fleet.work(day, growth)
        on_progress(1 / length)

    def costs(parts: Parts) -> Floats:
        truth = stock.component
        failure_cost = truth.failure_cost(settings.availability_share)
        return parts.failures * float(failure_cost) + parts.preventive * truth.preventive_cost

    best = min(fixed, key=lambda months: costs(fixed[months].parts).mean(), default=None)
    if best is not None:
        fleets = {
            "run_to_failure": fleets["run_to_failure"],
            "fixed_interval": fixed[best],
        } | fleets
    spent = {policy: costs(fleet.parts) for policy, fleet in fleets.items()}
    predicted = predicted_costs(advisor, name, trucks.contracts)
    results = {
        policy: Result(
            cost=_estimate(spent[policy]),
            predicted_cost=predicted.get(policy),
            saving=_estimate(spent["run_to_failure"] - spent[policy]),
            breakdowns=_estimate(fleet.parts.failures.astype(np.float64)),
            preventive_replacements=float(fleet.parts.preventive.mean()),
        )
        for policy, fleet in fleets.items()
    }
    lead = None if best is None else _estimate(spent["fixed_interval"] - spent["live_policy"])
    return Comparison(name, results, best, lead)


def _trucks(model: Model, world: Model, settings: BacktestSettings) -> Trucks:
    """Contracts in the model's regions; where the trucks really are, in the world's."""
    terms: dict[str, Any] = {
        "start": _START,
        "end": add_months(_START, settings.months),
        "service_interval_months": settings.interval_months,
        "availability_share": settings.availability_share,
    }
    if settings.km_per_year:
        terms["km_per_year"] = settings.km_per_year
    if settings.application or settings.mix:
        terms["application"] = settings.application or "general"
    if settings.mix:
        terms |= mix_fields(model, model.mix_shares(dict(settings.mix)))
    rng = np.random.default_rng([settings.seed, 0])
    trucks = draw_trucks(settings.trucks, model, rng, day_of(_START), **terms)
    if settings.mix:
        return trucks._replace(
            mix=np.tile(world.mix_shares(dict(settings.mix)), (settings.trucks, 1))
        )
    return trucks


def _estimate(values: Floats) -> Estimate:
    quantile = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2)
    mean, margin = values.mean(), quantile * values.std(ddof=1) / np.sqrt(len(values))
    return Estimate(float(mean), float(mean - margin), float(mean + margin))
