"""Where the fleet has been: SVG paths drawn from the country grid, and time by region."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats
from decision.geo.countries import COUNTRIES, country_indexes
from fleetwear.report.source import Source

WIDTH, HEIGHT = 720, 600

_DOT = 3
_LEAST_SPAN_DEGREES = 8.0
# Repeats do not show on a map, so this reads the files as they are instead of the `records` view.
_CELLS = """
    SELECT round(lat * 40) / 40 AS north, round(lon * 40) / 40 AS east, count(*) AS records
    FROM records_files WHERE {ours} AND lat IS NOT NULL AND time BETWEEN $since AND $now
    GROUP BY ALL"""


class FleetMap(NamedTuple):
    land: dict[str, str]  # a path of unit-wide strokes, by region
    visited: list[str]  # paths of dots, from the least to the most visited third
    countries: list[tuple[str, float]]  # shares of the records, largest first


def region_shares(source: Source) -> dict[str, float]:
    """The connected trucks' share of time by region; empty if none has passed."""
    months = dict.fromkeys(source.model.regions, 0.0)
    for truck in source.trucks.values():
        for region in months if truck["region"] else ():
            months[region] += truck["region_months"].get(region, 0.0)
    total = sum(months.values())
    return {region: part / total for region, part in months.items() if total}


def fleet_map(source: Source) -> FleetMap | None:
    """The last year's positions, or None if there are none."""
    if source.as_of is None:
        return None
    cells = source.rows(_CELLS, since=source.as_of - timedelta(days=365), now=source.as_of)
    if not cells:
        return None
    lat, lon, records = np.array([list(cell.values()) for cell in cells], float).T
    counts = np.bincount(country_indexes(lat, lon), records).tolist()
    shares = [(c, n / sum(counts)) for c, n in zip(COUNTRIES, counts, strict=False) if c and n]
    if np.ptp(lon % 360) < np.ptp(lon) - 1:  # a fleet across the date line
        lon = lon % 360
    north_edges, east_edges = _frame(lat, lon, records)
    grid_lon, grid_lat = np.meshgrid((east_edges[:-1] + 180) % 360 - 180, north_edges[:0:-1])
    country = country_indexes(grid_lat, grid_lon)
    inland = country > 0
    inland[:, 1:] &= (country[:, 1:] == country[:, :-1]) | (country[:, :-1] == 0)
    inland[1:] &= (country[1:] == country[:-1]) | (country[:-1] == 0)
    model = source.model
    named = {code: name for name, region in model.regions.items() for code in region.countries}
    region_of = np.array([named.get(code, model.climate.default_region) for code in COUNTRIES])
    land = {name: _strokes(inland & (region_of == name)[country]) for name in model.regions}

    bins = (north_edges[::_DOT], east_edges[::_DOT])
    density = np.histogram2d(lat, lon, bins, weights=records)[0][::-1]
    thirds = np.quantile(density[density > 0], [1 / 3, 2 / 3])
    level = np.where(density > 0, np.searchsorted(thirds, density, "right"), -1)
    visited = [
        "".join(f"M{x * _DOT + 1} {y * _DOT + 1}h0" for y, x in np.argwhere(level == third))
        for third in range(3)
    ]
    return FleetMap(land, visited, sorted(shares, key=lambda share: -share[1]))


def _frame(lat: Floats, lon: Floats, records: Floats) -> tuple[Floats, Floats]:
    """The pixels' edges, true to scale in the middle. A few stray positions are left outside."""
    (south, north), (west, east) = (
        np.quantile(degrees, [0.001, 0.999], weights=records, method="inverted_cdf")
        for degrees in (lat, lon)
    )
    narrowing = max(np.cos(np.radians((south + north) / 2)), 0.2)
    spans = (north - south, (east - west) * narrowing * HEIGHT / WIDTH, _LEAST_SPAN_DEGREES)
    half = 0.56 * max(spans)
    return (
        (south + north) / 2 + half * np.linspace(-1, 1, HEIGHT + 1),
        (west + east) / 2 + half * WIDTH / HEIGHT / narrowing * np.linspace(-1, 1, WIDTH + 1),
    )


def _strokes(filled: Bools) -> str:
    steps = np.diff(np.pad(filled, ((0, 0), (1, 1))).astype(np.int8))
    starts, ends = np.argwhere(steps == 1), np.argwhere(steps == -1)[:, 1]
    return "".join(f"M{x} {y}H{end}" for (y, x), end in zip(starts, ends, strict=True))
