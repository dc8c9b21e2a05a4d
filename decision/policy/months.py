"""Interpolating between the whole start and end months that the table holds.

A truck's start and end fall in a triangle of whole months. `corner_of` weights its three corners,
and `curvature` corrects that straight-line estimate where a cost curves too much.
"""

import math

from decision.arrays import Floats, kernel
from decision.policy.terms import BARE_INNER, NEGLIGIBLE, power


@kernel(**BARE_INNER)
def _rough_risk(
    shape: float, scale: float, age: float, cumulants: tuple[float, float, float]
) -> float:
    """The chance of failing in a growth with these cumulants, by a two-point Gauss rule."""
    mean, variance, skew = cumulants
    if mean <= 0 or variance <= 0:
        return 0.0
    tilt = skew / (2 * variance)
    radius = math.sqrt(variance + tilt * tilt)
    upper = (1 - tilt / radius) / 2
    hazard, risk = power(age / scale, shape), 0.0
    for chance, growth in ((upper, mean + tilt + radius), (1 - upper, mean + tilt - radius)):
        added = power((age + max(growth, 0.0)) / scale, shape) - hazard
        risk += chance * added / (1 + added / 2 + added * added / 12)  # about 1 - exp(-added)
    return risk


@kernel(**BARE_INNER)
def curvature(
    climate: Floats,
    cv: float,
    mix: Floats,
    start: float,
    end: float,
    shape: float,
    scale: float,
    age: float,
) -> float:
    """The factor that mends a cost interpolated over time, as found on a rough closed form."""
    weather, begin, last = cv * cv, int(start), int(end)
    # The cumulants of the first month, of all months before the last, and of the last.
    a1 = a2 = a3 = b1 = b2 = b3 = c1 = c2 = c3 = 0.0
    for month in range(begin, last + 1):
        b1, b2, b3 = b1 + c1, b2 + c2, b3 + c3
        c1 = square = cube = 0.0
        for region in range(len(mix)):
            factor = climate[month % 12, region]
            c1 += mix[region] * factor
            square += mix[region] * factor * factor
            cube += mix[region] * factor * factor * factor
        c2 = square * (1 + weather) - c1 * c1
        c3 = cube * (1 + weather) * (1 + 2 * weather) - 3 * c1 * c2 - c1 * c1 * c1
        if month == begin:
            a1, a2, a3 = c1, c2, c3
    late_start, late_end = start - begin, end - last
    risk = 0.0
    for corner in range(3):
        weight, s, e = corner_of(corner, late_start, late_end)
        if weight > NEGLIGIBLE:
            cumulants = b1 - s * a1 + e * c1, b2 - s * a2 + e * c2, b3 - s * a3 + e * c3
            risk += weight * _rough_risk(shape, scale, age, cumulants)
    u, v = late_start, late_end
    own = _rough_risk(
        shape, scale, age, (b1 - u * a1 + v * c1, b2 - u * a2 + v * c2, b3 - u * a3 + v * c3)
    )
    return own / risk if risk > 0 else 1.0


@kernel(**BARE_INNER)
def corner_of(corner: int, late_start: float, late_end: float) -> tuple[float, int, int]:
    """A corner's weight, and whether its start and its end are rounded up to a whole month.

    Costs bend where the start or the end enters a new month, and where a stop is added. These
    triangles have all those bends on their edges.
    """
    if corner == 0:
        return 1 - max(late_start, late_end), 0, 0
    if corner == 1:
        return min(late_start, late_end), 1, 1
    return abs(late_end - late_start), int(late_start > late_end), int(late_start <= late_end)
