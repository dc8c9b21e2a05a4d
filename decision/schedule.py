"""When a truck's service stops fall: the regular ones, and those that are planned or moved."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from decision.calendar import add_months, day_of
from schemas.inputs import Contract, Stop


class ScheduledStop(NamedTuple):
    day: int
    key: int  # names the stop, and stays the same when it moves
    contract: Contract


class PlannedStop(Struct, array_like=True):
    """What is known of one planned stop, after any moves. The order of the fields is stored."""

    first_day: int
    day: int
    cancelled: bool = False
    # A cancellation of a date that was never planned removes only a regular stop on that very day.
    announced: bool = True
    via: tuple[int, ...] = ()  # the days that it has been moved from
    id: str | None = None
    overtaken: bool = False  # its cancellation came first, so announcing it does not restore it
    rebooked: bool = False  # it was announced after that, which does restore a regular stop

    def has_had(self, day: int) -> bool:
        return day in (self.first_day, *self.via, self.day)


def plan(planned: list[PlannedStop], stop: Stop) -> bool:
    """Add, move or cancel a stop in `planned`. False if it stays cancelled, having come too late.

    Neither repeats nor the order of a stop's announcement, moves and cancellation matter.
    """
    day, former = day_of(stop.date), day_of(stop.moved_from or stop.date)
    known = _find(planned, stop.id, former)
    if known is None:
        early = stop.cancelled and former == day
        known = PlannedStop(former, former, early, not early, id=stop.id, overtaken=early)
        planned.append(known)
    by_id, known.id = stop.id is not None and known.id == stop.id, known.id or stop.id
    if stop.moved_from:
        _move(planned, known, former, day)
    elif by_id and not stop.cancelled and day not in (known.day, *known.via):
        known.first_day, known.day, known.via = day, day, ()
    if stop.cancelled:
        known.cancelled, known.rebooked = True, False
    elif not stop.moved_from and day == known.day:
        known.announced, known.cancelled, known.rebooked = True, known.overtaken, known.overtaken
        return not known.overtaken
    return True


def _find(planned: Sequence[PlannedStop], name: str | None, day: int) -> PlannedStop | None:
    named = [p for p in planned if name is not None and p.id == name]
    others = [p for p in planned if name is None or p.id is None]
    found = named or [p for p in others if p.day == day] or [p for p in others if p.has_had(day)]
    return found[0] if found else None


def _move(planned: list[PlannedStop], stop: PlannedStop, former: int, day: int) -> None:
    if former != stop.day and stop.has_had(day):
        return  # a repeat
    stop.via = tuple(sorted({*stop.via, stop.day} - {day}))
    stop.day, stop.announced = day, True
    stop.cancelled = stop.overtaken = stop.rebooked = False
    # What became of the stop on its new day may have been heard of first.
    for index, later in enumerate(planned):
        if later is not stop and later.first_day == day and later.id in (None, stop.id):
            stop.day, stop.cancelled, stop.overtaken = later.day, later.cancelled, later.overtaken
            stop.via = tuple(sorted({*stop.via, *later.via}))
            del planned[index]
            break


def stops(
    contracts: Sequence[Contract], planned: Iterable[PlannedStop | Stop] = ()
) -> list[ScheduledStop]:
    """Every stop inside the contracts, in order, at most one a day.

    Regular stops fall every service interval from a contract's start. A planned stop takes the
    place of the nearest regular one, unless one planned for an earlier day already has.
    """
    plans: list[PlannedStop] = []
    for item in planned:
        if isinstance(item, Stop):
            plan(plans, item)
        else:
            plans.append(item)
    plans.sort(key=lambda stop: stop.first_day)
    found: dict[int, ScheduledStop] = {}
    for contract in contracts:
        marks = _regular_days(contract.start, contract.end, contract.service_interval_months)
        days = {day: day for day in marks[1:-1]}
        free = set(days)
        for stop in plans:
            key = min(marks, key=lambda mark: abs(mark - stop.first_day))
            if key in free and (stop.announced or key == stop.first_day):
                free.remove(key)
                del days[key]
            else:
                key = -stop.first_day
            restored = stop.rebooked and key == stop.day
            if (restored or not stop.cancelled) and marks[0] <= stop.day < marks[-1]:
                days[key] = stop.day
        for key, day in days.items():
            found.setdefault(day, ScheduledStop(day, key, contract))
    return [found[day] for day in sorted(found)]


@lru_cache(maxsize=65_536)
def _regular_days(start: date, end: date, interval_months: int) -> tuple[int, ...]:
    """The contract's start, its regular stops and its end."""
    days = [day_of(start)]
    while (following := add_months(start, len(days) * interval_months)) < end:
        days.append(day_of(following))
    return (*days, day_of(end))
