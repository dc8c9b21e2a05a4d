"""The joint likelihood of a fleet's lives: Weibull modes, hazard ratios and corrosion factors.

A region's factor stretches a climate age, and with it the pace at which the part uses up its life.
That pace is taken at its mean over the life, so a mode's hazard per month at the end is its shape
times its cumulative hazard, over a number of months that no parameter changes.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from decision.arrays import Floats
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import FleetLives, corrosion_shares
from schemas.model import Model

_LARGEST_EXPONENT = 100.0


class Key(NamedTuple):
    """Names a parameter. Its value is a logarithm; a region's is that of new factor over old."""

    kind: Literal["shape", "scale", "hazard_ratio", "region"]
    component: str
    name: str


class ComponentTerm:
    """One component's part of the likelihood, over those of its modes that have a hazard."""

    def __init__(self, model: Model, name: str, lives: FleetLives, modes: Sequence[str]) -> None:
        every = model.components[name].modes
        columns = np.array([list(every).index(mode) for mode in modes])
        ages, entries = lives.ages[:, columns], lives.entries[:, columns]
        ending = lives.ending[:, None]
        suspects = ((ending == columns) | (ending == UNKNOWN_CAUSE)) & (ages > entries)
        self.failed = suspects.any(axis=1)
        self._suspects = suspects[self.failed]
        self._aged, self._late = ages > 0, entries > 0
        self._log_ages = np.log(np.where(self._aged, ages, 1))
        self._log_entered = np.log(np.where(self._late, entries, 1)) - self._log_ages
        self._climate = np.array([every[mode].age == "climate" for mode in modes], float)
        self._shares = corrosion_shares(lives.region_months, model)
        applications, self._application = np.unique(lives.applications, return_inverse=True)
        self._groups = [
            [Key("shape", name, mode) for mode in modes],
            [Key("scale", name, mode) for mode in modes],
            [Key("hazard_ratio", name, application) for application in applications.tolist()],
            [Key("region", "", region) for region in model.regions],
        ]
        self.keys = [key for group in self._groups for key in group]

    def failures(self) -> dict[Key, float]:
        """The failures that could bear on each parameter that any life bears on."""
        by_mode = self._suspects.sum(axis=0)
        by_application = np.bincount(self._application, self.failed)
        by_region = self._suspects @ self._climate.astype(bool) @ self._shares[self.failed]
        counts = np.concatenate([by_mode, by_mode, by_application, by_region]).tolist()
        visited = np.asarray(self._shares.any(axis=0) & self._climate.any())
        present = [True] * (len(self.keys) - len(visited)) + visited.tolist()
        return {key: n for key, n, here in zip(self.keys, counts, present, strict=True) if here}

    def likelihood(self, values: Mapping[Key, float]) -> tuple[float, Floats]:
        """The log-likelihood up to a constant, and its gradient in the order of `keys`."""
        log_shapes, log_scales, log_ratios, log_factors = (
            np.array([values[key] for key in group]) for group in self._groups
        )
        shapes, caused = np.exp(log_shapes), self._shares * np.exp(log_factors)
        stretch = caused.sum(axis=1, keepdims=True)
        z = shapes * (self._log_ages + np.log(stretch) * self._climate - log_scales)
        exponent = np.minimum(z + log_ratios[self._application, None], _LARGEST_EXPONENT)
        hazard = np.exp(exponent) * self._aged
        head_start = np.minimum(shapes * self._log_entered, 0)
        spared = hazard * np.exp(head_start) * self._late

        log_rates = np.where(self._suspects, log_shapes + exponent[self.failed], -np.inf)
        log_total = np.logaddexp.reduce(log_rates, axis=1)
        blame = np.zeros_like(hazard)
        blame[self.failed] = np.exp(log_rates - log_total[:, None])
        surprise = blame - hazard + spared
        gradient = [
            (blame + surprise * z + spared * head_start).sum(axis=0),
            -shapes * surprise.sum(axis=0),
            np.bincount(self._application, surprise.sum(axis=1)),
            surprise @ (shapes * self._climate) @ (caused / stretch),
        ]
        return float(log_total.sum() - (hazard - spared).sum()), np.concatenate(gradient)
