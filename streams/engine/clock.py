"""The time of a fleet's newest believable record. A stray record far ahead does not move it."""

from collections.abc import Callable, Container, Iterable
from itertools import pairwise

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from decision.ages.layout import BURST_S, GAP
from decision.arrays import Ints
from decision.calendar import DAY

_KEPT_DAYS = 12
_MOST_STRAYS = 3
# So many days of single trucks show a fleet's habits.
_EVIDENCE = 5
# A lone record is a stray if it lies this many times further ahead than the fleet's last step,
# shared among the trucks of that day.
_LEAP, _LEAST_LEAP = 10, 3


class RecordDay(Struct, array_like=True):
    """The records of one UTC day. The order of the fields is stored."""

    oldest: int
    newest: int
    vins: list[str]  # up to _EVIDENCE of the trucks

    @property
    def day(self) -> int:
        return self.newest // DAY

    @property
    def lone(self) -> bool:
        return self.newest - self.oldest <= BURST_S and len(self.vins) == 1


class FleetClock:
    """The last few days that have records. Order and repeats do not matter."""

    def __init__(self, days: Iterable[RecordDay] = ()) -> None:
        self._days: dict[int, RecordDay] = {}
        self.merge(days)

    @property
    def days(self) -> list[RecordDay]:
        return [self._days[day] for day in sorted(self._days)]

    @property
    def newest(self) -> int | None:
        believed = self.days[: len(self._days) - len(self.strays)]
        return believed[-1].newest if believed else None

    @property
    def strays(self) -> list[RecordDay]:
        """The newest records, if each is its truck's only one far ahead of all the others."""
        days = self.days
        for count in range(_MOST_STRAYS, 0, -1):
            rest, tail = days[:-count], days[-count:]
            if (
                sum(len(day.vins) for day in rest) >= _EVIDENCE
                and len({day.vins[0] for day in tail if day.lone}) == count
                and (_others(rest, tail) or all(day.oldest == day.newest for day in tail))
            ):
                step = rest[-1].day - rest[-2].day if len(rest) > 1 else 1
                leap = step * max(_LEAP // len(rest[-1].vins), _LEAST_LEAP)
                leap = max(leap, GAP // DAY)  # a quiet week is no evidence
                if all(b.day - a.day > leap for a, b in pairwise([rest[-1], *tail])):
                    return tail
        return []

    @property
    def certain(self) -> int | None:
        """The newest record that is no stray, whatever the rest of the fleet has sent."""
        near = (d for d in reversed(self.days) if not d.lone or self._has_day_shortly_before(d.day))
        return next((day.newest for day in near), None)

    def add(self, times: Ints, trucks: NDArray[np.int32], vin_of: Callable[[int], str]) -> None:
        while len(times):
            oldest, newest = int(times.min()), int(times.max())
            day, on_day = newest // DAY, trucks
            if len(self._days) == _KEPT_DAYS and day < min(self._days):
                return
            if oldest < day * DAY:
                later = times >= day * DAY
                oldest, on_day = int(times[later].min()), trucks[later]
                times, trucks = times[~later], trucks[~later]
            else:
                times = times[:0]
            known, some = self._days.get(day), set(on_day[: 4 * _EVIDENCE].tolist())
            if len(some) < _EVIDENCE and not (known and len(known.vins) == _EVIDENCE):
                some = set(np.unique(on_day)[:_EVIDENCE].tolist())
            self.merge([RecordDay(oldest, newest, [vin_of(truck) for truck in some])])

    def merge(self, days: Iterable[RecordDay]) -> None:
        for new in days:
            old = self._days.get(new.day, new)
            vins = sorted({*old.vins, *new.vins})[:_EVIDENCE]
            both = RecordDay(min(old.oldest, new.oldest), max(old.newest, new.newest), vins)
            self._days[new.day] = both
            if len(self._days) > _KEPT_DAYS:
                del self._days[min(self._days)]

    def remove(self, vins: Container[str]) -> None:
        self._days = {day.day: day for day in days_without(self.days, vins)}

    def _has_day_shortly_before(self, day: int) -> bool:
        return any(day - back in self._days for back in range(1, _LEAST_LEAP + 1))


def days_without(days: Iterable[RecordDay], vins: Container[str]) -> list[RecordDay]:
    """The days as they are with these trucks unnamed. One that names no other truck goes."""
    kept = (RecordDay(d.oldest, d.newest, [v for v in d.vins if v not in vins]) for d in days)
    return [day for day in kept if day.vins]


def _others(rest: list[RecordDay], tail: list[RecordDay]) -> bool:
    """Whether enough other trucks speak against several records that agree with each other."""
    others = {vin for day in rest for vin in day.vins} - {day.vins[0] for day in tail}
    return len(others) > 1
