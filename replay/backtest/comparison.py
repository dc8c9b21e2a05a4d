"""Runs one fleet under each way of maintaining it, on common random numbers."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from scipy.special import stdtrit

from decision.arrays import Floats
from decision.calendar import day_of
from decision.schedule import stops
from replay.backtest.dealers import AdvisedDealers, Timetable
from replay.backtest.fleet import backtest_trucks, visits
from replay.backtest.learner import Learner, Refit
from replay.backtest.prediction import predicted_costs
from replay.backtest.settings import BacktestSettings
from replay.simulator.driving import Weather, drive
from replay.simulator.records import Recorder
from replay.simulator.stock import Stock
from replay.simulator.world import stretched, true_world
from schemas.model import Model
from streams.policy_cache import cached_advisor

CONFIDENCE = 0.95

_EVERY_KM = 700.0

_Fleet = Timetable | AdvisedDealers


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
    call_ins: float = 0.0  # those of the preventive replacements that were between stops


class Comparison(NamedTuple):
    """`policies` has run_to_failure, fixed_interval, contract_plan and live_policy.

    The contract plan is missing where the component has none. `fixed_interval_months` is the
    cheapest in this very run, which flatters it a little; None if the contract has no stop.

    Where the live policy learns, `refits` has its versions. In the contract plan's place are then
    fixed_model, which does not learn, and true_model, which knows the world from the start.
    """

    component: str
    policies: dict[str, Result]
    fixed_interval_months: int | None
    live_saving_on_fixed_interval: Estimate | None
    refits: tuple[Refit, ...] = ()
    learning_saving_on_fixed_model: Estimate | None = None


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
    whole, model = model, replace(model, components={name: component})
    world = true_world(model, settings.world, settings.life_factor, settings.random_failures)
    trucks = backtest_trucks(model, world, settings)
    # A component's luck goes by its place in the world.
    every_part = (settings.world or whole).components | world.components
    stock = Stock(replace(world, components=every_part), name, trucks, settings.seed)
    learner = Learner(model) if settings.learn else None
    never, advised = Timetable(stock, {}), _advised(model, world, stock, settings, learner)
    fixed = {
        every * settings.interval_months: Timetable(stock, visits(trucks, every))
        for every in range(1, len(stops(trucks.contracts[:1])) + 1)
    }
    weather = Weather(world.climate.monthly_cv * (settings.weather == "unseen"), settings.bias)
    length = day_of(trucks.contracts[-1].end) - day_of(trucks.contracts[0].start)
    running: list[_Fleet] = [never, *dict.fromkeys(advised.values()), *fixed.values()]
    for day in islice(drive(trucks, world, settings.seed, weather, bool(settings.mix)), length):
        growth = stock.growth(day) * trucks.on_the_road(day.number)
        for fleet in running:
            fleet.work(day, growth)
        on_progress(1 / length)

    def costs(fleet: _Fleet) -> Floats:
        truth, parts = stock.component, fleet.parts
        call_in_cost = component.call_in_cost if truth.call_in_cost is None else truth.call_in_cost
        return np.asarray(
            parts.failures * float(truth.failure_cost(settings.availability_share))
            + parts.preventive * truth.preventive_cost
            + fleet.call_ins * (call_in_cost or 0)
        )

    best = min(fixed, key=lambda months: costs(fixed[months]).mean(), default=None)
    fleets: dict[str, _Fleet] = {"run_to_failure": never}
    if best is not None:
        fleets["fixed_interval"] = fixed[best]
    fleets |= advised
    spent = {policy: costs(fleet) for policy, fleet in fleets.items()}
    predicted = predicted_costs(cached_advisor(model), name, trucks.contracts)
    if learner:
        predicted["fixed_model"] = predicted.pop("live_policy", None)
    results = {
        policy: Result(
            cost=_estimate(spent[policy]),
            predicted_cost=predicted.get(policy),
            saving=_estimate(spent["run_to_failure"] - spent[policy]),
            breakdowns=_estimate(fleet.parts.failures.astype(np.float64)),
            preventive_replacements=float(fleet.parts.preventive.mean()),
            call_ins=float(fleet.call_ins.mean()),
        )
        for policy, fleet in fleets.items()
    }
    on_interval, on_model = (
        _estimate(spent[other] - spent["live_policy"]) if other in spent else None
        for other in ("fixed_interval", "fixed_model")
    )
    refits = tuple(learner.refits) if learner else ()
    return Comparison(name, results, best, on_interval, refits, on_model)


def _advised(
    model: Model, world: Model, stock: Stock, settings: BacktestSettings, learner: Learner | None
) -> dict[str, AdvisedDealers]:
    """The fleets that an engine advises. Two that would do the same are one."""
    days = visits(stock.trucks)

    def connected(own: Model, learner: Learner | None = None) -> AdvisedDealers:
        part = own.components[stock.name]
        counts_starts = any(
            mode.measured_by == "starts" and (mode.has_hazard or name == part.lead_mode)
            for name, mode in part.modes.items()
        )
        recorder = Recorder(stock.trucks, world, settings.seed, _EVERY_KM, counts_starts)
        return AdvisedDealers(stock, days, cached_advisor(own), recorder, learner)

    if learner:
        fixed, truth = connected(model), _known_truth(world, settings)
        return {
            "fixed_model": fixed,
            "live_policy": connected(model, learner),
            "true_model": fixed if truth == model else connected(truth),
        }
    part, fleets = model.components[stock.name], {}
    if part.rule == "optimal" and part.contract_model:
        fleets["contract_plan"] = AdvisedDealers(stock, days, cached_advisor(model), None)
    return fleets | {"live_policy": connected(model)}


def _known_truth(world: Model, settings: BacktestSettings) -> Model:
    """The world as a model, with the bias and the weather in it."""
    name, part = world.component(None)
    slower = 1 / max(settings.bias, 1e-3)
    part = stretched(part, lambda mode: slower if mode.age == "climate" else 1)
    cv = world.climate.monthly_cv * (settings.weather == "unseen")
    return replace(world, components={name: part}, climate=replace(world.climate, monthly_cv=cv))


def _estimate(values: Floats) -> Estimate:
    quantile = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2)
    mean, margin = values.mean(), quantile * values.std(ddof=1) / np.sqrt(len(values))
    return Estimate(float(mean), float(mean - margin), float(mean + margin))
