"""Round trips from each dealer over the road network, sampled at every kilometre."""

import tomllib
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from decision.arrays import Floats, Ints
from decision.geo.countries import COUNTRIES, country_indexes
from schemas.model import Model

OPERATIONS = ("long_distance", "regional", "local")
TOURS_PER_KIND = 8

_KM_PER_DEGREE = 111.2
_WINDING = 1.15  # road over straight line
_REACH_KM = (1700, 300, 0)  # by operation; the two nearest towns are always within reach
_LOCAL_KM = 60


class Dealer(NamedTuple):
    name: str
    town: str
    share: float
    area: str = "western_europe"


class Routes(NamedTuple):
    """All tours end to end: tour t has the points from `first[t]` to `first[t + 1]`."""

    dealers: tuple[Dealer, ...]
    first: Ints
    lat: Floats
    lon: Floats

    def tour(self, dealer: Ints, operation: Ints, variant: Ints) -> Ints:
        return (dealer * len(OPERATIONS) + operation) * TOURS_PER_KIND + variant

    def point(self, tour: Ints, km: Floats) -> Ints:
        """Where a truck is after driving this far round and round its tour."""
        first = self.first[tour]
        return first + km.astype(np.int64) % (self.first[tour + 1] - first)

    def regions(self, model: Model) -> Ints:
        """Each point's region. At sea it stays that of the last point on land."""
        names = list(model.regions)
        named = {code: name for name in names for code in model.regions[name].countries}
        table = [names.index(named.get(code, model.climate.default_region)) for code in COUNTRIES]
        country = country_indexes(self.lat, self.lon)
        on_land = np.maximum.accumulate(np.where(country > 0, np.arange(len(country)), 0))
        return np.array(table)[country[on_land]]

    def mixes(self, model: Model) -> Floats:
        """Each tour's share of distance by region."""
        inside = self.regions(model)[:, None] == np.arange(len(model.regions))
        return np.add.reduceat(inside, self.first[:-1], dtype=float) / np.diff(self.first)[:, None]


@cache
def load_routes() -> Routes:
    """The same tours for every fleet."""
    network = tomllib.loads((files("replay.simulator") / "network.toml").read_text("utf-8"))
    towns, places = list(network["towns"]), np.array(list(network["towns"].values()))
    roads = np.zeros((len(towns), len(towns)))
    for road in network["roads"]:
        for a, b in pairwise(map(towns.index, road.split())):
            roads[a, b] = _leg_km(places[[a, b]])[0]
    km, previous = shortest_path(roads, directed=False, return_predecessors=True)
    dealers = tuple(Dealer(**dealer) for dealer in network["dealers"])
    rng, tours = np.random.default_rng(0), []
    for home in (towns.index(dealer.town) for dealer in dealers):
        for reach in _REACH_KM:
            near = np.argsort(km[home])[1 : max(3, np.sum(km[home] <= reach))]
            for _ in range(TOURS_PER_KIND):
                calls = [home, *rng.choice(near, 3 if reach else 1), home]
                points = _every_km(places[_through(calls, previous)])
                if not reach:
                    points = np.concatenate([points[:_LOCAL_KM], points[_LOCAL_KM:0:-1]])
                tours.append(points)
    lat, lon = np.concatenate(tours).round(4).T.copy()
    return Routes(dealers, np.cumsum([0, *map(len, tours)]), lat, lon)


def _through(calls: list[int], previous: NDArray[np.int32]) -> list[int]:
    path = calls[:1]
    for goal in calls[1:]:
        while path[-1] != goal:
            path.append(int(previous[goal, path[-1]]))
    return path


def _leg_km(places: Floats) -> Floats:
    north, east = np.diff(places, axis=0).T
    narrowing = np.cos(np.radians(places[1:, 0] + places[:-1, 0]) / 2)
    return np.asarray(np.hypot(north, east * narrowing) * _KM_PER_DEGREE * _WINDING)


def _every_km(places: Floats) -> Floats:
    reached = np.cumsum([0, *_leg_km(places)])
    km = np.arange(reached[-1])
    return np.column_stack([np.interp(km, reached, degrees) for degrees in places.T])
