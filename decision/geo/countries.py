"""The country at a position, from a packed world grid with cells of 0.02 degrees.

The grid is made from Natural Earth (public domain) by scripts/make_country_grid.py. Sea within
12 km of a coast belongs to the nearest country. Territories keep their own ISO codes.
"""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decision.arrays import Floats, kernel

_CELLS_PER_DEGREE = 50
_TILE = 20
_ROWS, _COLUMNS = 180 * _CELLS_PER_DEGREE, 360 * _CELLS_PER_DEGREE


@cache
def _packed(name: str) -> NDArray[Any]:
    with (files("decision.geo") / "countries.npz").open("rb") as file, np.load(file) as arrays:
        array: NDArray[Any] = arrays[name]
    return array


# ISO 3166-1 alpha-2 codes, and XK for Kosovo. Index 0, the empty code, is the sea or no fix.
COUNTRIES: tuple[str, ...] = tuple(_packed("codes").tolist())


def country_indexes(lat: Floats, lon: Floats) -> NDArray[np.uint8]:
    """Each position's index in COUNTRIES; 0 at sea, for NaN, and beyond the range of degrees."""
    if np.shape(lat) != np.shape(lon):
        raise ValueError("lat and lon differ in shape")
    found = np.empty(np.shape(lat), np.uint8)
    _look_up(_packed("index"), _packed("tiles"), _flat(lat), _flat(lon), found.reshape(-1))
    return found


def _flat(degrees: Floats) -> Floats:
    # Always read-only, as Arrow's arrays are, so that the kernel compiles once.
    flat = np.ascontiguousarray(degrees, np.float64).reshape(-1)
    flat.flags.writeable = False
    return flat


@kernel()
def _look_up(
    index: NDArray[np.uint16],
    tiles: NDArray[np.uint8],
    lat: Floats,
    lon: Floats,
    found: NDArray[np.uint8],
) -> None:
    tile = np.uint64(_TILE)  # unsigned, which spares the checks for negative indexes
    for at in range(len(found)):
        if abs(lat[at]) <= 90 and abs(lon[at]) <= 180:
            row = np.uint64(min(int((lat[at] + 90) * _CELLS_PER_DEGREE), _ROWS - 1))
            column = np.uint64(min(int((lon[at] + 180) * _CELLS_PER_DEGREE), _COLUMNS - 1))
            found[at] = tiles[index[row // tile, column // tile], row % tile, column % tile]
        else:
            found[at] = 0
