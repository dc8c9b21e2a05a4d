"""Refits a backtest's model every quarter, from the lives that its engine has reported."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec import Struct

from decision.advice.advisor import Advisor
from decision.advice.versions import Version
from decision.arrays import Floats
from decision.calendar import DAY, date_of
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import CENSORED, FleetLives
from decision.fitting.learning import Evidence
from decision.quarters import quarter_name, quarter_of, takes_over
from schemas.model import Model
from streams.analysis.learning import learn_guarded
from streams.engine.current import Current


class Refit(Struct):
    """One quarter's version: the day on which it took over, and what it rests on."""

    name: str
    since: date
    evidence: Evidence


class Learner:
    """The model has one component, and every truck is watched from its first day."""

    def __init__(self, prior: Model) -> None:
        self.refits: list[Refit] = []
        self._prior = prior
        self._name, self._part = prior.component(None)
        self._versions: list[Version] = []
        # By truck, time and mode: a later row takes the place of an earlier one.
        self._ended: dict[str, dict[Any, dict[str, Any]]] = defaultdict(lambda: defaultdict(dict))

    def add(self, lives: pa.Table) -> None:
        """Take rows of the engine's history."""
        for row in lives.to_pylist():
            self._ended[row["vin"]][row["time"]][row["mode"]] = row

    def refit(self, now: int, current: Current) -> list[Version]:
        """Fit at a quarter's start, once any life has ended. Returns the versions still of use."""
        if self._ended:
            previous = self._versions[-1].advisor.model if self._versions else self._prior
            lives, kinds = {self._name: self._lives(current)}, {self._name: self._kinds()}
            learned = learn_guarded(self._prior, previous, lives, kinds)
            name, since = quarter_name(quarter_of(now)), takes_over(quarter_of(now))
            self.refits.append(Refit(name, date_of(since // DAY), learned.evidence[self._name]))
            # Each is used for one quarter, so its tables are not worth a place in the disk cache.
            self._versions = [*self._versions[-1:], Version(name, since, Advisor(learned.model))]
        return self._versions

    def _kinds(self) -> pa.ChunkedArray:
        ended = (rows for own in self._ended.values() for rows in own.values())
        return pa.chunked_array([[rows[self._part.lead_mode]["kind"] for rows in ended]])

    def _lives(self, current: Current) -> FleetLives:
        modes = list(self._part.modes)
        ages, endings, months, applications = [], [], [], []
        trucks = current.trucks.select(["vin", "application", "region_months"]).to_pylist()
        running = current.ages["age"].to_numpy().reshape(len(trucks), len(modes))
        for truck, present in zip(trucks, running, strict=True):
            so_far = [np.zeros(len(self._prior.regions))]
            for _, rows in sorted(self._ended.get(truck["vin"], {}).items()):
                life = rows[modes[0]]
                cause = modes.index(mode) if (mode := life["failed_mode"]) else UNKNOWN_CAUSE
                ages.append([rows[mode]["age"] for mode in modes])
                endings.append(cause if life["kind"] == "corrective" else CENSORED)
                so_far.append(_months(life))
            ages.append(present)
            endings.append(CENSORED)
            months.append(np.diff([*so_far, _months(truck)], axis=0))
            applications += [truck["application"] or "general"] * len(so_far)
        every = np.array(ages, float)
        return FleetLives(
            ages=every,
            entries=np.zeros_like(every),
            ending=np.array(endings),
            region_months=np.maximum(np.concatenate(months), 0),
            applications=applications,
            use_known=np.isfinite(every),
        )


def _months(row: dict[str, Any]) -> Floats:
    return np.array([months for _, months in row["region_months"]])
