from datetime import date, timedelta

import msgspec
import numpy as np

from decision.advice.cases import Cases
from decision.calendar import day_of
from decision.policy.solve import solve
from decision.policy.trucks import problems_of
from schemas.inputs import Contract
from schemas.model import Mode
from schemas.model_file import load_model

PART = "starter_motor"
HALF_WET = {"wet": 0.5, "average": 0.5}
CORROSION = Mode(age="climate", shape=3, scale=74.4)
ELECTRICAL = Mode(age="starts", shape=2.5, scale=25_000)


def changed_model(climate=None, regions=None, **component):
    """The built-in model with some fields of its climate, its regions or its part changed."""
    model, replace = load_model(), msgspec.structs.replace
    return replace(
        model,
        regions=regions or model.regions,
        climate=replace(model.climate, **(climate or {})),
        components={PART: replace(model.components[PART], **component)},
    )


def random_cases(model, count, seed, oldest=130.0, days=3660, **contract):
    """Trucks with any day, time left, mix and age. A list in `contract` is chosen from."""
    rng = np.random.default_rng(seed)
    stops = [date(2024, 1, 1) + timedelta(int(day)) for day in rng.integers(0, 1461, count)]
    contracts = [
        Contract(
            vin="T",
            start=stop,
            end=stop + timedelta(1 + int((days - 1) * rng.random() ** 1.5)),
            **{name: values[rng.integers(len(values))] for name, values in contract.items()},
        )
        for stop in stops
    ]
    mix = rng.dirichlet([0.4] * len(model.regions), count)
    mix[mix < 0.02] = 0
    stop_day = np.array([day_of(stop) for stop in stops], np.int64)
    ages = np.outer(oldest * rng.random(count) ** 1.5, [1, 250])
    modes = len(model.components[PART].modes)
    return Cases(
        contracts,
        stop_day,
        stop_day - 30 * ages[:, 0],
        ages[:, :modes],
        np.tile([1.0, 300.0], (count, 1))[:, :modes],
        mix / mix.sum(axis=1, keepdims=True),
        rng.random(count) < 0.2,
        np.ones(count, bool),
    )


def solve_each(model, cases):
    return [solve(problem) for problem in problems_of(model, PART, cases)]
