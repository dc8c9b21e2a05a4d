"""Who covers a truck when: its contracts, which may overlap or end at a distance, and its owner."""

from collections.abc import Iterable, Sequence
from copy import copy
from datetime import date
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from decision.calendar import add_months, date_of, day_of
from schemas.inputs import Contract, Terms, Truck
from schemas.limits import MAX_CONTRACT_MONTHS

# A renewal that starts within this long of a contract's end carries its cover on.
_RENEWAL_DAYS = 31


class Mileage(NamedTuple):
    """A truck's odometer on a day, and its pace around then."""

    day: float
    km: float
    km_per_day: float

    def day_at(self, km: float) -> float:
        if self.km_per_day > 0:
            return self.day + (km - self.km) / self.km_per_day
        return self.day if km <= self.km else float("inf")


def ending(contract: Contract, end: date) -> Contract:
    """The contract with another end, which may lie past the longest that a user can give."""
    if end != contract.end:
        contract = copy(contract)
        contract.end = end
    return contract


def standing(contracts: Iterable[Contract], mileage: Mileage | None = None) -> list[Contract]:
    """A truck's contracts by start, each ending where the next takes over or its distance is up.

    Of two with the same start, the later in `contracts` stands.
    """
    found = sorted({c.start: c for c in contracts}.values(), key=lambda contract: contract.start)
    cut = [ending(one, min(one.end, later.start)) for one, later in pairwise(found)] + found[-1:]
    return [_up_to_distance(contract, mileage) for contract in cut] if mileage else cut


def with_horizons(contracts: Sequence[Contract]) -> list[Contract]:
    """Standing contracts, each ending where its renewals do: a part fitted now serves those too."""
    found = list(contracts)
    for index in reversed(range(len(found) - 1)):
        if (contracts[index + 1].start - contracts[index].end).days <= _RENEWAL_DAYS:
            found[index] = ending(found[index], found[index + 1].end)
    return found


def owners_terms(truck: Truck | None, contracts: Sequence[Contract]) -> Contract | None:
    """The owner's horizon as a contract, whose start is the day from which its stops count."""
    if truck is None or truck.keep_until is None:
        return None
    first = min((contract.start for contract in contracts), default=None)
    start = truck.in_service or first or add_months(truck.keep_until, -MAX_CONTRACT_MONTHS)
    start = max(start, date(1990, 1, 1))
    terms = {name: getattr(truck, name) for name in Terms.__struct_fields__}
    return ending(Contract(**terms, start=start, end=start), max(start, truck.keep_until))


def contract_on(contracts: Sequence[Contract], day: int) -> Contract | None:
    """Of a truck's standing contracts, the one in force, or else the next, or else the last."""
    running = (contract for contract in contracts if day < day_of(contract.end))
    return next(running, contracts[-1] if contracts else None)


def covers(contract: Contract, day: int) -> bool:
    return day_of(contract.start) <= day < day_of(contract.end)


def _up_to_distance(contract: Contract, mileage: Mileage) -> Contract:
    if contract.end_km is None:
        return contract
    reached = min(mileage.day_at(contract.end_km), day_of(contract.end))
    return ending(contract, date_of(ceil(max(reached, day_of(contract.start)))))
