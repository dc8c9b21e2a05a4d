"""Usage profiles found in records of use, by k-means."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster import vq

from decision import checks
from decision.arrays import Floats
from schemas.errors import InputError

MAX_PROFILES = 20

_RESTARTS = 10


class FoundProfile(NamedTuple):
    share: float
    use_per_period: dict[str, float]  # the mean on each scale


def find_profiles(
    records: Mapping[str, ArrayLike], count: int = 2, seed: int = 0
) -> list[FoundProfile]:
    """Cluster periods of use on all their scales together; the commonest profile comes first.

    `records` has a column for each scale (hours, km, uses) and a row for each vehicle and period.
    Scales are standardised, so their units do not matter. Raises InputError if there are fewer
    different rows than profiles.
    """
    checks.between("clusters", checks.whole("clusters", count, at_least=1), 1, MAX_PROFILES)
    if not records or not checks.same_length(**records):
        raise InputError("the usage records are empty")
    columns = [checks.non_negative(name, column) for name, column in records.items()]
    use = np.column_stack([np.asarray(column, float) for column in columns])
    different = len(np.unique(use, axis=0))
    if different < count:
        raise InputError(f"clusters: {count} is more than the {different} different usage records")
    varies = np.ptp(use, axis=0) > 0
    points = (use - use.mean(axis=0)) / np.where(varies, use.std(axis=0), np.inf)
    rng = np.random.default_rng(seed)
    tries = (vq.kmeans(points, _spread_out(points, count, rng))[0] for _ in range(_RESTARTS))
    labels, _ = min((vq.vq(points, centres) for centres in tries), key=lambda fit: fit[1] @ fit[1])
    found = [
        FoundProfile(
            float(np.mean(labels == label)),
            dict(zip(records, use[labels == label].mean(axis=0).tolist(), strict=True)),
        )
        for label in np.unique(labels)
    ]
    return sorted(found, key=lambda profile: -profile.share)


def _spread_out(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """First centres by k-means++, which a rare profile needs in order to be found."""
    return np.asarray(vq.kmeans2(points, count, iter=1, minit="++", seed=rng)[0])
