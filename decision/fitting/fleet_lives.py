"""One component's lives across a fleet, with each failure mode's age."""

from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from decision.fitting.data import UNKNOWN_CAUSE, LifeData
from schemas.model import Model

CENSORED = -2
UNREAD = -1  # in place of a band


class FleetLives(NamedTuple):
    """One entry per part. `ending` is the mode that failed, UNKNOWN_CAUSE or CENSORED."""

    ages: Floats  # (n, modes), when the part came off or was last watched
    entries: Floats  # (n, modes), when watching began
    ending: Ints
    region_months: Floats  # (n, regions)
    applications: list[str]
    use_known: Bools  # (n, modes): false where unseen use could not be estimated

    def take(self, rows: Ints) -> "FleetLives":
        return FleetLives(
            self.ages[rows],
            self.entries[rows],
            self.ending[rows],
            self.region_months[rows],
            [self.applications[row] for row in rows.tolist()],
            self.use_known[rows],
        )

    def of_mode(self, mode: int, takes_unknown: bool) -> LifeData:
        """One mode's own lives, in which failures in other modes are censored."""
        failed = (self.ending == mode) | (takes_unknown & (self.ending == UNKNOWN_CAUSE))
        age, entry = self.ages[:, mode], self.entries[:, mode]
        return LifeData.of(age, failed & (age > entry), entry=entry)


class Stretches(NamedTuple):
    """Parts of lives, in each of which every signal stays in one band."""

    life: Ints
    entries: Floats  # (n, modes)
    ages: Floats
    ending: Ints
    months: Floats
    bands: dict[str, Ints]  # by signal

    def take(self, rows: Ints) -> "Stretches":
        columns = self.life[rows], self.entries[rows], self.ages[rows], self.ending[rows]
        bands = {name: own[rows] for name, own in self.bands.items()}
        return Stretches(*columns, self.months[rows], bands)


def corrosion_shares(region_months: Floats, model: Model) -> Floats:
    """The share of each part's corrosion that each region caused."""
    caused = region_months * [region.mean for region in model.regions.values()]
    total = caused.sum(axis=1, keepdims=True)
    unplaced = np.broadcast_to(model.mix_shares({}), caused.shape).copy()
    return np.asarray(np.divide(caused, total, unplaced, where=total > 0))


def corrosion_ratios(region_months: Floats, old: Model, new: Model) -> Floats:
    """Each part's corrosion age under the new regions, over its age under the old."""
    pairs = zip(old.regions.values(), new.regions.values(), strict=True)
    changes = [after.mean / before.mean if before.mean else 1.0 for before, after in pairs]
    return np.asarray(corrosion_shares(region_months, old) @ changes)
