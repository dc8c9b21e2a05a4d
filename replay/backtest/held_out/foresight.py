"""A unit's paperwork without what may have been written because of a later failure.

A store does not say when a fact became known. So nothing here goes by a retirement, a contract's
end or cancellation, or a planned stop, which may have been the breakdown's own visit.
"""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from decision.calendar import add_months
from decision.cover import standing
from decision.paperwork import Paperwork
from schemas.inputs import Contract, LedgerInput, Replacement, Truck
from schemas.limits import MAX_CONTRACT_MONTHS, MAX_KEPT_MONTHS


def without_foresight(vin: str, inputs: Sequence[LedgerInput], first_seen: date) -> Paperwork:
    """The unit is covered for the longest time allowed, and has its regular stops alone.

    With no contract it gets them on its owner's terms. The replacements stay, since the engine
    goes by each one's own time.
    """
    real, planned = Paperwork(), Paperwork()
    announced: set[date | str | None] = set()
    for item in inputs:
        if isinstance(item, Truck | Replacement):
            real.add(item)
        elif isinstance(item, Contract):
            # An export of today's contracts has the cancellation alone.
            if not (item.cancelled and announced & {item.start, item.id}):
                planned.add(replace(item, cancelled=False, end_km=None))
            announced |= {item.start, item.id or item.start}
    contracts = standing(planned.contracts)
    if contracts:
        end = add_months(contracts[0].start, MAX_CONTRACT_MONTHS)
        contracts = [replace(one, end=end) for one in contracts if one.start < end]
    truck = real.truck or Truck(vin=vin)
    keep_until = None
    if truck.keep_until or not contracts:
        new = truck.in_service or first_seen
        kept = add_months(first_seen, MAX_CONTRACT_MONTHS), add_months(new, MAX_KEPT_MONTHS)
        keep_until = max(new, min(kept))
    truck = replace(truck, retired=None, keep_until=keep_until, updates=None)
    return Paperwork(truck, contracts, replacements=real.jobs())


def inputs_of(papers: Paperwork) -> list[LedgerInput]:
    """The inputs from which an engine makes the result of `without_foresight` again."""
    return [*filter(None, [papers.truck]), *papers.contracts, *papers.replacements]
