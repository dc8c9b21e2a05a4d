"""A backtest's trucks and their stops."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np
from msgspec.structs import replace

from decision.arrays import Ints
from decision.calendar import add_months, day_of
from decision.schedule import stops
from replay.backtest.settings import BacktestSettings
from replay.simulator.trucks import Trucks, draw_trucks, mix_fields
from schemas.model import Model

_START = date(2014, 1, 1)


def backtest_trucks(model: Model, world: Model, settings: BacktestSettings) -> Trucks:
    """Contracts in the model's regions; where the trucks really are, in the world's."""
    terms: dict[str, Any] = {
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
        mix = world.mix_shares(dict(settings.mix))
        trucks = trucks._replace(mix=np.tile(mix, (settings.trucks, 1)))
    contracts, spread = [], settings.start_months or (72 if settings.learn else 1)
    for row, contract in enumerate(trucks.contracts):
        start = add_months(_START, row * spread // settings.trucks)
        contracts.append(replace(contract, start=start, end=add_months(start, settings.months)))
    return trucks._replace(
        contracts=contracts,
        start_day=np.array([day_of(contract.start) for contract in contracts]),
        end_day=np.array([day_of(contract.end) for contract in contracts]),
    )


def visits(trucks: Trucks, every: int = 1) -> dict[int, Ints]:
    """The trucks that have a stop, by day. `every` 2 takes each one's second, fourth, etc."""
    found = defaultdict(list)
    for start in np.unique(trucks.start_day):
        rows = np.flatnonzero(trucks.start_day == start)
        for stop in stops([trucks.contracts[rows[0]]])[every - 1 :: every]:
            found[stop.day].append(rows)
    return {day: np.concatenate(rows) for day, rows in found.items()}
