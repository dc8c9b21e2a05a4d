"""What the trucks do each day, and how much that really ages their parts."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints
from decision.calendar import date_of, month_of
from decision.seasons import corrosion_factors
from replay.simulator.routes import load_routes
from replay.simulator.trucks import Trucks
from schemas.model import Mode, Model

# The pilot's published shares of starts, from January.
WARM_SHARE = (
    np.array([87.3, 86.4, 88.5, 88.5, 89.2, 90.6, 91.2, 91.4, 90.5, 90.1, 88.4, 87.7]) / 100
)
COLD_SHARE = np.array([0.36, 0.45, 0.12, 0.02, 0.07, 0, 0, 0, 0, 0.02, 0, 0.06]) / 100

_WORK_BY_WEEKDAY = (1.28, 1.28, 1.28, 1.28, 1.28, 0.6, 0.0)  # assumed; the mean is 1


class Weather(NamedTuple):
    """How true corrosion departs from the regions' factors, unseen by any record."""

    monthly_cv: float = 0.0
    bias: float = 1.0


class Day(NamedTuple):
    """One day of every truck. Each drives in one stretch, from the hour `departure`."""

    number: int
    month: int  # 0 for January
    months: float  # the day's length, as a share of its month
    departure: Floats
    hours: Floats
    km: Floats
    starts: Ints
    odometer_km: Floats  # before driving, as are the engine hours
    engine_hours: Floats
    profile: Ints
    region: Ints | None  # only where regions are drawn instead of driven through
    corrosion: Floats


_STILL = Weather()


def drive(
    trucks: Trucks, model: Model, seed: int, weather: Weather = _STILL, draw_regions: bool = False
) -> Iterator[Day]:
    """Every day from the first contract's start, without end.

    With `draw_regions`, a truck spends each month in one region drawn from its mix.
    """
    # Separate streams, so that the same trucks drive the same days in any weather.
    rng, sky, roam, tasks = (np.random.default_rng([seed, 1, stream]) for stream in range(4))
    routes, size = load_routes(), len(trucks.tour)
    region_at = routes.regions(model)
    by_month = corrosion_factors(model)  # every route lies north of the equator
    habits = tasks.dirichlet(np.ones(max(len(model.profiles), 1)), size)
    odometer, hour_meter, first = np.zeros(size), np.zeros(size), int(trucks.start_day.min())
    for number in count(first):
        today = date_of(number)
        if today.day == 1 or number == first:
            months, factors = 1 / int(month_of(number)[2]), by_month[today.month - 1]
            variance = weather.monthly_cv**2
            luck = sky.gamma(1 / variance, variance, size) if variance else np.ones(size)
            region = _pick(trucks.mix, roam) if draw_regions else None
        work = _WORK_BY_WEEKDAY[today.weekday()] * trucks.on_the_road(number)
        busy, early, rounding = rng.random((3, size))
        work = work * (0.8 + 0.4 * busy)
        km = trucks.km_per_day * work
        hours, departure = km / trucks.km_per_hour, 4 + 3 * early
        starts = (trucks.starts_per_day * work + rounding).astype(np.int64)
        if region is None:
            points = routes.point(trucks.tour, odometer + km * np.array([[0], [0.5], [1]]))
            morning, noon, night = factors[region_at[points]]
            factor = night + (morning - night) * (departure + hours / 4) / 24
            factor += (noon - night) * hours / 48
        else:
            factor = factors[region]
        corrosion = factor * luck * (weather.bias * months)
        profile = _pick(habits, tasks) if model.profiles else np.zeros(size, np.int64)
        use = (departure, hours, km, starts, odometer, hour_meter, profile)
        yield Day(number, today.month - 1, months, *use, region, corrosion)
        odometer, hour_meter = odometer + km, hour_meter + hours


def growth(day: Day, mode: Mode, model: Model) -> Floats:
    """What the day adds to a mode's true age. For a reading, that is months of wear."""
    match mode.grows_with:
        case "climate":
            return day.corrosion
        case "starts":
            warm, cold, weights = WARM_SHARE[day.month], COLD_SHARE[day.month], model.starts
            mean = warm * weights.warm + cold * weights.cold + (1 - warm - cold) * weights.normal
            return np.asarray(day.starts * mean, np.float64)
        case "distance":
            amount = day.km
        case "engine_hours":
            amount = day.hours
        case "calendar" | "reading":
            amount = np.full(len(day.km), day.months)
        case other:
            raise ValueError(f'the simulator does not know how an age of "{other}" grows')
    if mode.age == "usage" and model.profiles:
        severities: Floats = np.array(list((model.profiles | mode.severities).values()))
        return amount * severities[day.profile]
    return amount


def _pick(shares: Floats, rng: np.random.Generator) -> Ints:
    below = np.cumsum(shares[:, :-1], axis=1) <= rng.random((len(shares), 1))
    return np.asarray(below.sum(axis=1))
