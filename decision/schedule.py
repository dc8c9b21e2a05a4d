"""Which of a truck's contracts stand, and when its service stops fall."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from decision.calendar import add_months, day_of
from schemas.inputs import Contract, FleetInput, Stop


class ScheduledStop(NamedTuple):
    day: int
    key: int  # names the stop, and stays the same when it moves
    contract: Contract


class PlannedStop(Struct, array_like=True):
    """What is known of one planned stop, after any moves."""

    first_day: int
    day: int
    cancelled: bool = False
    # A cancellation of a date that was never planned removes only a regular stop on that very day.
    announced: bool = True


def with_contract(contracts: Iterable[Contract], new: Contract) -> list[Contract]:
    """The truck's contracts in order, once `new` has taken the place of those that it overlaps."""
    kept = [
        c for c in contracts if c.start != new.start and (c.end <= new.start or new.end <= c.start)
    ]
    return sorted([*kept, new], key=lambda contract: contract.start)


def standing_contracts(inputs: Iterable[FleetInput]) -> dict[str, list[Contract]]:
    """Each truck's contracts by start, after these inputs in their order of arrival."""
    by_vin: dict[str, list[Contract]] = {}
    for item in inputs:
        if isinstance(item, Contract):
            by_vin[item.vin] = with_contract(by_vin.get(item.vin, ()), item)
    return by_vin


def contract_on(contracts: Sequence[Contract], day: int) -> Contract | None:
    """Of a truck's standing contracts, the one in force, or else the next, or else the last."""
    running = (contract for contract in contracts if day < day_of(contract.end))
    return next(running, contracts[-1] if contracts else None)


def planned_stops(inputs: Iterable[FleetInput]) -> dict[str, list[PlannedStop]]:
    """Each truck's planned stops, after these inputs in their order of arrival."""
    by_vin: dict[str, list[PlannedStop]] = {}
    for item in inputs:
        if isinstance(item, Stop):
            plan(by_vin.setdefault(item.vin, []), item)
    return by_vin


def plan(planned: list[PlannedStop], stop: Stop) -> None:
    """Add, move or cancel a stop in `planned`. Repeating a sequence of stops changes nothing."""
    day, former = day_of(stop.date), day_of(stop.moved_from or stop.date)
    known = next((p for p in planned if p.day == former), None) or next(
        (p for p in planned if p.first_day == former or p.day == day), None
    )
    if known is None:
        planned.append(PlannedStop(former, day, stop.cancelled, not stop.cancelled))
    else:
        known.day, known.cancelled = day, stop.cancelled
        known.announced |= not stop.cancelled


def stops(
    contracts: Sequence[Contract], planned: Iterable[PlannedStop | Stop] = ()
) -> list[ScheduledStop]:
    """Every stop inside the contracts, in order, at most one a day.

    Regular stops fall every service interval from a contract's start. A planned stop takes the
    place of the nearest regular one, unless an earlier planned stop already has.
    """
    plans: list[PlannedStop] = []
    for item in planned:
        if isinstance(item, Stop):
            plan(plans, item)
        else:
            plans.append(item)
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
            if not stop.cancelled and marks[0] <= stop.day < marks[-1]:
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
