"""The trucks and their contracts, drawn to match the statistics of the CFV pilot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from decision.calendar import add_months, date_of, day_of
from replay.simulator.label import simulated_vin
from replay.simulator.routes import OPERATIONS, TOURS_PER_KIND, load_routes
from schemas.inputs import Contract
from schemas.model import Model

# By operation. Published: 42 of 98 trucks are long-haul, and the mean truck drives 143,440 km a
# year. The split of the rest is assumed, as is everything else here but the starts.
_SHARE = (42 / 98, 39 / 98, 17 / 98)
_KM_PER_YEAR = np.array([185_000, 126_000, 80_800])
_KM_PER_HOUR = np.array([68.0, 52.0, 35.0])
_RIGID = np.array([0.1, 0.4, 0.85])
_APPLICATIONS = {"general": 0.8, "construction": 0.12, "sea_container": 0.08}
_ADR = 0.06
_CONTRACT_MONTHS = {48: 0.2, 60: 0.35, 72: 0.35, 84: 0.1}
_BUILT_IN_REGIONS = ("wet", "average", "dry")


class Trucks(NamedTuple):
    """One entry a truck. `mix` is its true share of time by region of the model."""

    contracts: list[Contract]
    start_day: Ints
    tour: Ints
    km_per_day: Floats
    km_per_hour: Floats
    starts_per_day: Floats
    mix: Floats
    end_day: Ints | None = None  # by default they drive on for ever

    def on_the_road(self, day: int) -> Bools:
        started = self.start_day <= day
        return started if self.end_day is None else started & (day < self.end_day)


def draw_trucks(
    count: int, model: Model, rng: np.random.Generator, today: int, **terms: Any
) -> Trucks:
    """Trucks whose contracts all run on the day `today`, each at its own stage.

    `terms` are contract fields that are the same for all.
    """
    routes = load_routes()
    weights = np.array([dealer.share for dealer in routes.dealers], float)
    dealer = rng.choice(len(weights), count, p=weights / weights.sum())
    operation = rng.permutation(
        np.searchsorted(np.cumsum(_SHARE), (np.arange(count) + 0.5) / count)
    )
    tour = routes.tour(dealer, operation, rng.integers(TOURS_PER_KIND, size=count))
    km = (_KM_PER_YEAR[operation] * rng.triangular(0.6, 1, 1.4, count)).round(-3)
    km[:] = terms.pop("km_per_year", km)
    rigid = rng.random(count) < _RIGID[operation]
    application = rng.choice(list(_APPLICATIONS), count, p=list(_APPLICATIONS.values()))
    adr = rng.random(count) < _ADR
    months = rng.choice(list(_CONTRACT_MONTHS), count, p=list(_CONTRACT_MONTHS.values()))
    start_day = today - (rng.uniform(0.02, 0.99, count) * months * 30.4).astype(np.int64)
    long_haul_starts = 6.271 + 1.88e-5 * km - 1.818 * rigid
    starts = np.where(operation == 0, long_haul_starts, rng.uniform(17, 21, count))
    mixes = routes.mixes(model)
    declared = [mix_fields(model, _in_tenths(mix)) for mix in mixes]
    contracts = []
    for row in range(count):
        start, home = date_of(int(start_day[row])), routes.dealers[dealer[row]]
        fields: dict[str, Any] = {
            "vin": simulated_vin(row + 1),
            "start": start,
            "end": add_months(start, int(months[row])),
            "dealer": home.name,
            "area": home.area,
            "application": str(application[row]),
            "km_per_year": float(km[row]),
            "operation": OPERATIONS[operation[row]],
            "body": "rigid" if rigid[row] else "tractor",
            "adr": bool(adr[row]),
            **declared[tour[row]],
        }
        contracts.append(Contract(**(fields | terms)))
    start_day = np.array([day_of(contract.start) for contract in contracts])
    # A truck that must cover more than a long day allows does so by driving faster.
    speed = np.maximum(_KM_PER_HOUR[operation], km / 3900)
    return Trucks(contracts, start_day, tour, km / 365.25, speed, starts, mixes[tour])


def mix_fields(model: Model, shares: Sequence[float]) -> dict[str, Any]:
    """The contract fields that declare these shares of the model's regions."""
    mix = dict(zip(model.regions, shares, strict=True))
    fields = {f"mix_{name}": mix.pop(name, None) for name in _BUILT_IN_REGIONS}
    return {**fields, "mix": mix or None}


def _in_tenths(mix: Floats) -> list[float]:
    """As roughly as a customer would declare it."""
    shares: list[float] = np.diff(np.cumsum(mix).round(1), prepend=0).round(1).tolist()
    return shares
