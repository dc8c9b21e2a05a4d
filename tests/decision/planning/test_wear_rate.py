import numpy as np
import pytest

from decision.planning.wear_rate import fit_trends, fit_wear_rate
from schemas.errors import InputError


def trends_of(rows):
    return fit_trends(*zip(*rows, strict=True))


def test_the_fit_recovers_the_wear_rate_from_noisy_readings():
    rng = np.random.default_rng(8)
    rows = [
        (f"V{truck}", "", month, 1 + rate * month + rng.normal(0, 0.1))
        for truck, rate in enumerate(0.5 * rng.weibull(3, 300))
        for month in range(0, 30, 6)
    ]
    fit = fit_wear_rate(trends_of(rows))
    assert fit.shape.covers(3)
    assert fit.scale.covers(0.5)
    assert (fit.parts, fit.warnings) == (300, ())


def test_each_part_has_its_own_trend_whatever_the_order_and_repeats():
    old = [("A", "z", month, 1 + 2.0 * month) for month in (0, 1, 2)]
    new = [("A", "b", month, 1 + 0.5 * (month - 2)) for month in (2, 4, 8)]
    brief = [("B", "", 0, 1), ("B", "", 1, 2), ("B", "", 1, 2)]
    current, former = trends_of([*new[::-1], *brief, *old, *new])
    assert (former.part, former.in_service, former.rate_per_month) == ("z", False, 2)
    assert (current.in_service, current.readings) == (True, 3)
    assert [current.months_to(level) for level in (3, 5)] == pytest.approx([0, 2])


def test_a_large_fall_is_a_replacement_that_nobody_reported():
    months, values = [0, 1, 2, 2, 3, 4], [1, 3, 5, 1, 2, 3]
    old, new = fit_trends(["A"] * 6, [""] * 6, months, values, new_part_fall=2)
    assert (old.rate_per_month, old.in_service) == (2, False)
    assert (new.rate_per_month, new.in_service) == (1, True)


def test_parts_that_do_not_wear_are_left_out_with_a_warning():
    rates = {"A": 0.2, "B": 0.5, "C": 0.0, "D": -0.1}
    trends = trends_of([(v, "", m, 5 + rate * m) for v, rate in rates.items() for m in range(3)])
    assert trends[2].months_to(6) == trends[3].months_to(6) == np.inf
    fit = fit_wear_rate(trends)
    assert fit.parts == 2
    assert "do not rise: 2" in fit.warnings[0]
    for too_few in (fit_trends([], [], [], []), trends[1:]):
        with pytest.raises(InputError, match="cannot support"):
            fit_wear_rate(too_few)
