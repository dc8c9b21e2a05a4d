"""Availability, and the vehicles to keep in reserve for those in repair."""

import math
from typing import NamedTuple

from scipy import special

from decision import checks

DAYS_A_YEAR = 365


class Reserve(NamedTuple):
    """`reserve` is the usual rule, which takes one repair a vehicle a year."""

    reserve: float
    availability: float
    in_repair: float  # on average, at the given time between failures
    reserve_for_service_level: int


def availability(mtbf: float, mttr: float) -> float:
    """The share of time in service, from two mean times in the same unit."""
    return checks.positive("mtbf", mtbf) / (mtbf + checks.non_negative("mttr", mttr))


def plan_reserve(
    vehicles: float, mttr_days: float, mtbf_days: float = DAYS_A_YEAR, service_level: float = 0.95
) -> Reserve:
    """The reserve that keeps `vehicles` in service, on average and for a share of the time.

    With that many always running and failing independently, the number in repair is Poisson,
    however repair times are spread.
    """
    checks.between("vehicles", checks.whole("vehicles", vehicles), 0, 1e9)
    checks.between("mttr days", mttr_days, 0, 1e5)
    checks.between("mtbf days", checks.positive("mtbf days", mtbf_days), 1e-3, 1e9)
    checks.open_share("service level", service_level)
    in_repair = vehicles * mttr_days / mtbf_days
    short, enough = -1, math.ceil(in_repair + 10 * math.sqrt(in_repair) + 40)
    while enough - short > 1:
        middle = (short + enough) // 2
        covers = special.pdtr(middle, in_repair) >= service_level
        short, enough = (short, middle) if covers else (middle, enough)
    usual = vehicles * mttr_days / DAYS_A_YEAR
    return Reserve(usual, availability(mtbf_days, mttr_days), in_repair, enough)
