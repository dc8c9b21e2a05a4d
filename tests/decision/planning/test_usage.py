import math

import pytest

from decision.planning.usage import (
    adapted_interval,
    profile_severity,
    summarise_groups,
    summarise_use,
)
from schemas.errors import InputError

# Track pads, from Tinga et al. 2021. The shares of distance are in percent.
FACTORS = {
    "surface": {"paved": 2, "unpaved": 1, "light": 1, "medium": 1.25, "heavy": 1.5},
    "roughness": {"flat": 1, "hilly": 1.25, "mountainous": 1.5},
}
SHARES = {"flat": (2, 4, 2, 10, 2), "hilly": (5, 10, 5, 25, 5), "mountainous": (5, 15, 2, 6, 2)}
ROWS = [
    (surface, roughness, share)
    for roughness, shares in SHARES.items()
    for surface, share in zip(FACTORS["surface"], shares, strict=True)
]


def track_pads(km):
    severities = [profile_severity({"surface": s, "roughness": r}, FACTORS) for s, r, _ in ROWS]
    return summarise_use([km * share / 100 for *_, share in ROWS], severities)


def test_track_pads_of_tinga_2021():
    usage = track_pads(800)
    assert usage.equivalent_use == pytest.approx(1292, abs=0.5)
    assert usage.mean_severity == pytest.approx(1.614, abs=0.0005)
    lives = [adapted_interval(1883, severity, usage.mean_severity) for severity in (1, 2.7)]
    assert lives == pytest.approx([3040, 1126], abs=0.5)
    from_rounded = [adapted_interval(1883, severity, 1.62) for severity in (1, 2.7)]
    assert from_rounded == pytest.approx([3050, 1130], abs=0.5)


def test_radar_board_of_tinga_2021():
    assert adapted_interval(2500, 1.28) == pytest.approx(1953, abs=0.5)


@pytest.mark.parametrize(("salty", "hours"), [(25, 220), (50, 110), (5, 1000), (0, 1000)])
def test_helicopter_of_tinga_2021(salty, hours):
    severity = summarise_use([salty, 100 - salty], [1, 0]).mean_severity
    assert adapted_interval(55, severity, longest=1000) == pytest.approx(hours)


def test_the_unit_does_not_matter():
    assert track_pads(3).mean_severity == pytest.approx(track_pads(300_000).mean_severity)


def test_groups_are_weighed_by_their_own_use():
    groups = summarise_groups(["b", "a", "b", "idle"], [10, 5, 30, 0], [1, 3, 2, 9])
    assert list(groups) == ["b", "a", "idle"]
    assert (groups["b"], groups["a"]) == ((40, 70, 1.75), (5, 15, 3))
    assert math.isnan(groups["idle"].mean_severity)
    assert adapted_interval(55, 0) == math.inf


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: summarise_use([-1], [1]), "amount"),
        (lambda: summarise_use([1], [math.nan]), "severity"),
        (lambda: summarise_groups(["a"], [1, 2], [1, 2]), "groups has 1"),
        (lambda: profile_severity({"surface": "ice"}, FACTORS), 'surface: "ice"'),
        (lambda: profile_severity({"surface": "Paved"}, FACTORS), "roughness"),
        (lambda: adapted_interval(0, 1), "life"),
        (lambda: adapted_interval(1, 1, longest=-1), "max interval"),
    ],
)
def test_impossible_parameters_are_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
