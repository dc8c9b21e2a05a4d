"""One component's real lives, their stops, and how advice would have ended them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from decision.ages.layout import NEVER
from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH, months_between
from decision.fitting.fleet_lives import CENSORED as STILL_WORKING
from decision.paperwork import Paperwork
from replay.backtest.held_out.estimator import CALLED_IN, CENSORED, FAILED, PLANNED, Endings
from schemas.model import Component
from streams.analysis.lives import StoreLives


class FirstAdvice(NamedTuple):
    """When a policy would have replaced each life's part, in seconds; NEVER if it would not."""

    time: Ints
    call_in: Bools

    @classmethod
    def none(cls, count: int) -> "FirstAdvice":
        return cls(np.full(count, NEVER), np.zeros(count, np.bool_))


class Lives(NamedTuple):
    """One entry for each life, in order of unit and time. Times are in seconds."""

    unit: Ints  # its place in the list of all units
    began: Ints
    entry: Ints  # as in `Endings`, like the next
    vetted: Ints
    ended: Ints
    failed: Bools
    failure_cost: Floats
    interval: Ints  # the months between its stops
    stop_days: list[Ints]  # those within it

    def take(self, chosen: Bools) -> "Lives":
        days = [self.stop_days[row] for row in np.flatnonzero(chosen).tolist()]
        return Lives._make([*(np.asarray(column)[chosen] for column in self[:-1]), days])

    def endings(self, part: Component, advice: FirstAdvice | None = None) -> Endings:
        """Under the advice, or as they really were.

        The hour of a visit is not known, so a failure on its day comes first, and censoring last.
        """
        time, call_in = advice or FirstAdvice.none(len(self.unit))
        followed = (time <= self.ended) & ~(self.failed & (time // DAY == self.ended // DAY))
        kind = np.where(self.failed, FAILED, CENSORED)
        kind[followed] = np.where(call_in, CALLED_IN, PLANNED)[followed]
        planned = part.preventive_cost + call_in * (part.call_in_cost or 0.0)
        cost = np.where(followed, planned, self.failed * self.failure_cost)
        last = np.where(followed, time, self.ended) // DAY - self.began // DAY
        return Endings(self.unit, self.entry, self.vetted, last, kind, cost)

    def usual_interval(self) -> int:
        return int(np.bincount(self.interval).argmax())


class FixedIntervals:
    """Replaces each part at the stop nearest to an age in calendar months."""

    def __init__(self, lives: Lives) -> None:
        self._count = len(lives.unit)
        self._life = np.repeat(np.arange(self._count), [len(days) for days in lives.stop_days])
        self._day = np.concatenate([np.empty(0, np.int64), *lives.stop_days])
        age = months_between(lives.began[self._life] // DAY, self._day)
        self._nearest_up_to = age + lives.interval[self._life] / 2

    def advice(self, months: int | None) -> FirstAdvice:
        advice = FirstAdvice.none(self._count)
        if months is not None:
            due = self._nearest_up_to >= months
            np.minimum.at(advice.time, self._life[due], self._day[due] * DAY)
        return advice


def lives_of(
    read: StoreLives,
    papers: Mapping[str, Paperwork],
    first_seen: Mapping[str, int],
    part: Component,
    lead_days: int,
) -> Lives:
    """The lives of the units of `papers`, which are numbered in its order.

    A part that missed a stop before its unit's records began may be one that a policy would have
    replaced there. It is vetted at the first stop whose decision has records to go by.
    """
    numbers = {vin: number for number, vin in enumerate(papers)}
    rows, stop_days, unit = [], [], None
    for vin, (began, watched, ended) in zip(read.vins, read.seconds.T.tolist(), strict=True):
        if vin != unit:
            unit, stops = vin, papers[vin].stops()
            days = np.array([stop.day for stop in stops], np.int64)
        first_day, entry = began // DAY, watched // DAY
        terms, last_terms = (papers[vin].terms_on(day) for day in (entry, ended // DAY))
        assert terms and last_terms  # `without_foresight` leaves no unit without
        informed = days[(days - lead_days) * DAY > first_seen[vin]]
        longest = terms.service_interval_months * DAYS_PER_MONTH + 3
        vetted = late = entry - first_day if entry > first_day else -1
        if len(informed) and informed[0] - first_day > longest:
            vetted = informed[0] - first_day
        cost = part.failure_cost(last_terms.availability_share)
        rows.append((numbers[vin], late, vetted, cost, terms.service_interval_months))
        stop_days.append(days[(days * DAY > began) & (days * DAY <= ended)])
    units, entries, vettings, costs, intervals = np.reshape(rows, (-1, 5)).T
    return Lives(
        unit=units.astype(np.int64),
        began=read.seconds[0],
        entry=entries.astype(np.int64),
        vetted=vettings.astype(np.int64),
        ended=read.seconds[2],
        failed=read.lives.ending != STILL_WORKING,
        failure_cost=costs,
        interval=intervals.astype(np.int64),
        stop_days=stop_days,
    )
