"""The seasons of corrosion: a region's factor is its mean plus its swing times a cosine.

The cosine is constant within a calendar month, and peaks in January. South of the equator it is
shifted by six months, which is the same as turning the sign of the swing.
"""

from typing import TypeVar

import numpy as np

from decision.arrays import Bools, Floats
from schemas.model import Model

SEASON = np.cos(2 * np.pi * np.arange(12) / 12)  # by month, from January

_SEASON_SO_FAR = np.cumsum(SEASON) - SEASON
_Months = TypeVar("_Months", float, Floats)


def corrosion_factors(model: Model, southern: bool = False) -> Floats:
    """The corrosion that a month adds in each region, as (12, regions), from January."""
    means = [region.mean for region in model.regions.values()]
    swings = [region.swing for region in model.regions.values()]
    factors: Floats = np.outer(-SEASON if southern else SEASON, swings) + means
    return factors


def truck_swings(model: Model, mix: Floats, southern: Bools) -> Floats:
    """Each truck's multiple of the cosine, for a mix of (trucks, regions)."""
    swings = mix @ [region.swing for region in model.regions.values()]
    return np.where(southern, -swings, swings)


def season_integral(position: Floats) -> Floats:
    """The integral of the cosine up to each `month_position`. A whole year adds nothing."""
    month = np.floor(position).astype(np.int64) % 12
    integral: Floats = _SEASON_SO_FAR[month] + SEASON[month] * (position % 1)
    return integral


def northern_month(month: _Months, southern: bool | Bools) -> _Months:
    """The time of year, in months since 1 January, at which the north has the same season."""
    return (month + 6 * southern) % 12  # type: ignore[return-value]
