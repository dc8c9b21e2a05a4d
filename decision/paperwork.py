"""A truck's inputs as they now stand, after all corrections and cancellations.

The engine, the store's views and the analyses all go by these rules.
"""

from collections.abc import Iterable
from copy import copy
from datetime import timedelta
from typing import Literal, TypeVar

from msgspec import Struct, field
from msgspec.structs import replace

from decision.calendar import day_of, seconds_of
from decision.cover import (
    Mileage,
    contract_on,
    covers,
    ending,
    owners_terms,
    standing,
    with_horizons,
)
from decision.schedule import PlannedStop, ScheduledStop, plan, stops
from schemas.inputs import Contract, LedgerInput, Refusal, Replacement, Stop, Truck, kind_name

ONE_JOB = timedelta(days=3)

# What a cancellation has met. One that came first waits for its input, and then keeps it out.
_TOOK_BACK, _WAITING, _KEEPS_OUT = range(3)

# An input that has no effect: it came after its cancellation, or cancels nothing that is known.
Idle = Literal["overtaken", "unmatched"] | None

_Entry = TypeVar("_Entry", Contract, Replacement)


class Paperwork(Struct, omit_defaults=True):
    """Field names are stored. `contracts` and `replacements` are in their order of arrival."""

    truck: Truck | None = None
    contracts: list[Contract] = field(default_factory=list)
    planned: list[PlannedStop] = field(default_factory=list)
    replacements: list[Replacement] = field(default_factory=list)
    cancellations: dict[str, int] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)  # the reason, by kind of input

    def add(self, item: LedgerInput) -> Idle:
        """Take an input. Repeating a sequence of them changes nothing."""
        if isinstance(item, Refusal):
            self.refused[item.kind] = item.reason
            return None
        if self.refused:
            self.refused.pop(kind_name(type(item)), None)
        if isinstance(item, Truck):
            self.truck = None if item.cancelled else _updated(self.truck, item)
            return None
        if isinstance(item, Stop):
            return None if plan(self.planned, item) else "overtaken"
        if isinstance(item, Contract):
            return self._enter(self.contracts, item)
        return self._enter(self.replacements, item)

    def jobs(self) -> list[Replacement]:
        """The replacements in time order, with the rows of one job made into one."""
        jobs: list[Replacement] = []
        latest: dict[str, int] = {}
        for row in sorted(self.replacements, key=_job_order):
            index = latest.get(row.component)
            if index is not None and _same_job(jobs[index], row):
                jobs[index] = _joined(jobs[index], row)
            else:
                latest[row.component] = len(jobs)
                jobs.append(row)
        return jobs

    def first_day(self) -> int | None:
        """The day in service, or else the first contract's start."""
        if self.truck and self.truck.in_service:
            return day_of(self.truck.in_service)
        return min((day_of(contract.start) for contract in self.contracts), default=None)

    def declared_mix(self) -> dict[str, float]:
        """The mix before the first position: the first contract's, or the owner's."""
        terms = [*standing(self.contracts)[:1], *filter(None, [self.truck])]
        return next(filter(None, (own.declared_mix() for own in terms)), {})

    def is_retired(self, day: int) -> bool:
        return bool(self.truck and self.truck.retired and day >= day_of(self.truck.retired))

    def lost_cover(self, day: int, mileage: Mileage | None) -> Contract | None:
        """A contract that runs on this day by its dates, if a likely slip leaves it no cover.

        That is a shorter contract inside it, or an `end_km` that was passed before its start.
        """
        terms = self.terms_on(day, mileage)
        if terms is None or day < day_of(terms.end):
            return None
        ends = {c.start: c.end for c in standing(self.contracts)}
        driven = {c.start: c.end for c in standing(self.contracts, mileage)}
        running = (c for c in {c.start: c for c in self.contracts}.values() if covers(c, day))
        return next(
            (c for c in running if ends[c.start] < c.end or driven[c.start] == c.start), None
        )

    def ends_at_a_distance(self) -> bool:
        return any(contract.end_km is not None for contract in self.contracts)

    def terms_on(self, day: int, mileage: Mileage | None = None) -> Contract | None:
        """The contract in force, or else the owner's terms, or else the next or last contract."""
        contract = contract_on(standing(self.contracts, mileage), day)
        owner = owners_terms(self.truck, self.contracts)
        if owner and not (contract and (covers(contract, day) or not covers(owner, day))):
            return owner
        return contract

    def stops(self, mileage: Mileage | None = None) -> list[ScheduledStop]:
        """The stops at which the truck gets advice. Each one's contract ends at its horizon.

        With no `mileage`, no contract ends at its distance.
        """
        contracts = standing(self.contracts, mileage)
        found = stops(contracts, self.planned)
        if len(contracts) > 1:
            horizons = {contract.start: contract for contract in with_horizons(contracts)}
            found = [stop._replace(contract=horizons[stop.contract.start]) for stop in found]
        if self.truck is None:
            return found
        if owner := owners_terms(self.truck, contracts):
            own = stops([owner], self.planned)
            own = [s for s in own if not any(covers(c, s.day) for c in contracts)]
            # One that has moved past a contract's end can have the key of that contract's stop.
            keys = {stop.key for stop in found}
            found += [s._replace(key=-s.key) if s.key in keys else s for s in own]
            found.sort(key=lambda stop: stop.day)
        new = day_of(self.truck.in_service) if self.truck.in_service else -1
        found = [stop for stop in found if new < stop.day and not self.is_retired(stop.day)]
        if retired := self.truck.retired:
            ends = (ending(stop.contract, min(stop.contract.end, retired)) for stop in found)
            found = [stop._replace(contract=end) for stop, end in zip(found, ends, strict=True)]
        return found

    def following_stop(self, day: int, mileage: Mileage | None = None) -> ScheduledStop | None:
        """The first stop after this day, or else the horizon, under the terms in force on the day.

        None if the truck gets no advice on that day.
        """
        terms = self.terms_on(day, mileage)
        if terms is None or not covers(terms, day) or self.is_retired(day):
            return None
        contracts = standing(self.contracts, mileage)
        if terms in contracts:
            terms = with_horizons(contracts)[contracts.index(terms)]
        if self.truck and self.truck.retired:
            terms = ending(terms, min(terms.end, self.truck.retired))
        end = day_of(terms.end)
        later = (stop for stop in self.stops(mileage) if day < stop.day < end)
        return next(later, ScheduledStop(end, end, terms))._replace(contract=terms)

    def possible_stops(self) -> list[ScheduledStop]:
        """The stops under any mileage: the owner's take over if a contract's distance is up."""
        found = self.stops()
        if self.truck and self.truck.keep_until and self.ends_at_a_distance():
            keys = {stop.key for stop in found}
            worn_out = self.stops(Mileage(0, float("inf"), 0))
            found += [stop for stop in worn_out if stop.key not in keys]
            found.sort(key=lambda stop: stop.day)
        return found

    def _enter(self, entries: list[_Entry], item: _Entry) -> Idle:
        if item.cancelled:
            return self._cancel(entries, item)
        if self.cancellations and self._is_overtaken(item):
            return "overtaken"
        if _stands(entries, item):
            return None
        if item.id:
            entries[:] = [entry for entry in entries if entry.id != item.id]
        elif isinstance(item, Contract):
            entries[:] = [entry for entry in entries if entry.id or _day(entry) != _day(item)]
        entries.append(item)
        return None

    def _cancel(self, entries: list[_Entry], item: _Entry) -> Idle:
        key = _name(item) if item.id else _day(item)
        taken = [entry for entry in entries if item.id and entry.id == item.id]
        if not taken and not (item.id and key in self.cancellations):
            taken = [e for e in entries if _day(e) == _day(item) and not (item.id and e.id)]
        entries[:] = [entry for entry in entries if entry not in taken]
        known = key in self.cancellations
        self.cancellations.setdefault(key, _TOOK_BACK if taken else _WAITING)
        return None if taken or known else "unmatched"

    def _is_overtaken(self, item: Contract | Replacement) -> bool:
        met = self.cancellations
        if item.id and _name(item) in met:
            return met[_name(item)] != _TOOK_BACK
        state = met.get(_day(item), _TOOK_BACK)
        if state == _WAITING:
            met[_day(item)] = _KEEPS_OUT
            if item.id:
                met[_name(item)] = _KEEPS_OUT
        return state == _WAITING or (state == _KEEPS_OUT and not item.id)


def paperwork_by_vin(inputs: Iterable[LedgerInput]) -> dict[str, Paperwork]:
    """Each truck's paperwork, after these inputs in their order of arrival."""
    by_vin: dict[str, Paperwork] = {}
    for item in inputs:
        if item.vin not in by_vin:
            by_vin[item.vin] = Paperwork()
        by_vin[item.vin].add(item)
    return by_vin


def standing_contracts(inputs: Iterable[LedgerInput]) -> dict[str, list[Contract]]:
    """The standing contracts of each truck that has any."""
    papers = paperwork_by_vin(item for item in inputs if isinstance(item, Contract))
    return {vin: standing(own.contracts) for vin, own in papers.items() if own.contracts}


def booked_on_two_trucks(inputs: Iterable[LedgerInput]) -> list[Refusal]:
    """For each truck with a job that one other truck has too: same id, component and day.

    An id corrects only within its truck, so a job that was moved to another still counts on both.
    """
    named = (
        item for item in inputs if isinstance(item, Replacement) and (item.id or item.cancelled)
    )
    trucks: dict[tuple[str | None, str], list[str]] = {}
    for vin, own in paperwork_by_vin(named).items():
        for row in own.replacements:
            trucks.setdefault((row.id, _day(row)), []).append(vin)
    return [
        Refusal(vin=vin, kind="replacement", reason=f"{name} is booked on {other} too; cancel one")
        for (name, _), vins in trucks.items()
        if len(vins) == 2
        for vin, other in (vins, vins[::-1])
    ]


def _updated(old: Truck | None, new: Truck) -> Truck:
    if old is None or new.updates is None:
        return new
    truck = copy(old)
    for name in Truck.__struct_fields__:
        if name in new.updates or (name.startswith("mix_") and "mix" in new.updates):
            setattr(truck, name, getattr(new, name))
    return truck


def _stands(entries: list[_Entry], item: _Entry) -> bool:
    """Whether the input is there already, with no later contract of its start in its place."""
    if item not in entries:
        return False
    later = entries[entries.index(item) + 1 :]
    return isinstance(item, Replacement) or _day(item) not in map(_day, later)


def _name(item: Contract | Replacement) -> str:
    return f"{kind_name(type(item))} id {item.id}"


def _day(item: Contract | Replacement) -> str:
    if isinstance(item, Contract):
        return f"contract on {item.start}"
    return f"replacement on {item.time.date()} of {item.component}"


def _job_order(row: Replacement) -> tuple[object, ...]:
    return (
        row.time,
        row.component,
        row.id or "",
        row.kind or "",
        row.mode or "",
        row.odometer_km or 0,
    )


def _same_job(job: Replacement, row: Replacement) -> bool:
    if job.id and row.id and job.id != row.id:
        return seconds_of(job.time) == seconds_of(row.time)
    return row.time.date() - job.time.date() <= ONE_JOB


def _joined(job: Replacement, row: Replacement) -> Replacement:
    lead, other = (row, job) if row.kind == "corrective" != job.kind else (job, row)
    return replace(
        job,
        kind=lead.kind or other.kind,
        mode=lead.mode or other.mode,
        odometer_km=job.odometer_km or row.odometer_km,
        id=job.id or row.id,
    )
