"""Seeded models and trucks of every kind that the solver takes. The parameters are made up."""

from datetime import date, timedelta

import numpy as np
from msgspec.structs import replace

from schemas.dates import add_months
from schemas.inputs import Contract
from schemas.model import Component, Mode, Onset, Signal
from tests.decision.policy.support import PART, changed_model
from tests.decision.policy.world import Truck

_USUAL = {"climate": 1.0, "calendar": 1.0, "distance": 12_000, "engine_hours": 220, "starts": 300}
_REGIONS = ("wet", "average", "dry")


def random_case(seed):
    """A model, a truck for the simulation, and that truck's contract."""
    rng = np.random.default_rng(seed)
    mix_changes, signals = seed % 5 == 4, _signals(rng, seed)
    rates = {kind: usual * rng.uniform(0.6, 1.6) for kind, usual in _USUAL.items()}
    rates["calendar"] = rates["climate"] = 1.0
    life = float(np.exp(rng.uniform(np.log(6), np.log(120))))

    modes = {}
    for index in range(1 + seed % 4):
        wears = index == 0 or rng.random() < 0.7
        kind = str(rng.choice(list(_USUAL), p=[0.4, 0.15, 0.15, 0.15, 0.15]))
        # Under a changing mix the advice is a threshold, which needs one age to be the whole state.
        kind = "climate" if mix_changes and wears else kind
        months = life * (rng.uniform(1, 2) if wears else rng.uniform(2, 6)) if index else life
        modes[f"{kind}_{index}"] = Mode(
            age=kind,
            shape=rng.uniform(1.3, 5) if wears else 1.0,
            scale=months * rates[kind],
            constant_hazard=(rng.random() < 0.3) * rng.uniform(0.05, 0.3) / life / rates[kind],
            signal_ratios={
                name: tuple(np.cumprod([1, *rng.uniform(2, 10, signal.bands - 1)]).tolist())
                for name, signal in signals.items()
                if index == 0 or rng.random() < 0.5
            },
        )
    modes = {name: modes[name] for name in rng.permutation(list(modes)).tolist()}
    part = Component(
        preventive_cost=(planned := rng.uniform(200, 1200)),
        corrective_cost=planned * rng.uniform(1.5, 7),
        modes=modes,
        hazard_ratios={"construction": rng.uniform(0.7, 2.5)},
        signals=signals,
        call_in_cost=planned * rng.uniform(0, 1)
        if signals and seed % 2 and not mix_changes
        else None,
    )
    if signals and rng.random() < 0.6:
        scale = 1.2 * life * rates[modes[part.lead_mode].age]
        first = replace(signals["s0"], onset=Onset(shape=rng.uniform(1, 4), scale=scale))
        part = replace(part, signals=signals | {"s0": first})
    model = changed_model({"monthly_cv": float(rng.choice([0, 0.7, 1.5, 1.5]))})

    start = date(2025, 1, 1) + timedelta(int(rng.integers(365)))
    start = start.replace(day=min(start.day, 28))
    contract = Contract(
        vin="T",
        start=start,
        end=add_months(start, int(rng.integers(20, 85))) + timedelta(int(rng.integers(30))),
        service_interval_months=int(rng.choice([1, 2, 3, 4, 5, 6, 6, 7, 9, 12])),
        application=str(rng.choice(["general", "construction"])),
    )
    by_climate = any(mode.age == "climate" for mode in modes.values())
    truck = Truck(
        months=month_number(contract.end) - month_number(start),
        mix=_mixes(rng, mix_changes),
        start=month_number(start),
        interval=contract.service_interval_months,
        rates={name: rates[mode.age] for name, mode in modes.items() if mode.age != "climate"},
        months_in_service=0.0 if by_climate else life * rng.uniform(0, 0.8),
        application=contract.application,
        southern=bool(rng.random() < 0.2),
    )
    return replace(model, components={PART: part}), truck, contract


def month_number(day):
    """Months since the start of 2025."""
    first = day.replace(day=1)
    days = (add_months(first, 1) - first).days
    return 12 * (day.year - 2025) + day.month - 1 + (day.day - 1) / days


def _signals(rng, seed):
    signals = {}
    for index in range((seed % 3 == 0) * int(rng.integers(1, 3))):
        bands = int(rng.integers(2, 4))
        up, down = rng.uniform(0.01, 0.08, bands - 1), rng.choice([0, 0.1], bands - 1)
        moves = np.diag(up, 1) + np.diag(down, -1)
        signals[f"s{index}"] = Signal(
            edges=tuple(range(bands - 1)), moves=tuple(map(tuple, moves.tolist()))
        )
    return signals


def _mixes(rng, changes):
    def mix():
        return dict(zip(_REGIONS, rng.dirichlet([0.7, 0.7, 0.4]).tolist(), strict=True))

    if not changes:
        return [mix()]
    lasts = int(rng.choice([1, 4, 18]))
    return [each for _ in range(90 // lasts) for each in [mix()] * lasts]
