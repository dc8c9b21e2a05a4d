"""Enters paperwork into the ledgers."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from operator import attrgetter

import msgspec

from decision.paperwork import Idle, Paperwork
from schemas.errors import InputError
from schemas.inputs import LedgerInput, Replacement, Terms, kind_name
from schemas.model import Model
from streams.engine.history import PendingHistory
from streams.engine.ledger import TruckLedger
from streams.engine.trucks import Trucks

_encode = msgspec.msgpack.Encoder().encode


def add_input(trucks: Trucks, history: PendingHistory, item: LedgerInput) -> Idle:
    item = _checked(trucks.rules.model, item)
    [truck] = trucks.number([item.vin])
    ledger = trucks.ledgers[truck]
    idle = ledger.add(item)
    _enter(trucks, history, truck, ledger)
    return idle


def add_stored(trucks: Trucks, history: PendingHistory, inputs: Iterable[LedgerInput]) -> None:
    for vin, items in groupby(_usable(trucks.rules.model, inputs), attrgetter("vin")):
        [truck] = trucks.number([vin])
        ledger = trucks.ledgers[truck]
        for item in items:
            ledger.add(item)
        _enter(trucks, history, truck, ledger)


def restate(trucks: Trucks, history: PendingHistory, inputs: Iterable[LedgerInput]) -> None:
    by_vin: dict[str, list[LedgerInput]] = {}
    for item in inputs:
        by_vin.setdefault(item.vin, []).append(item)
    for vin, items in by_vin.items():
        usable, papers = list(_usable(trucks.rules.model, items)), Paperwork()
        if not usable and not _has_ledger(trucks, vin):
            continue
        for item in usable:
            papers.add(item)
        [truck] = trucks.number([vin])
        ledger = msgspec.structs.replace(trucks.ledgers[truck], **msgspec.structs.asdict(papers))
        _enter(trucks, history, truck, ledger)


def _has_ledger(trucks: Trucks, vin: str) -> bool:
    truck = trucks.numbers.by_vin.get(vin)
    return truck is not None and bool(trucks.flags.has_ledger[truck])


def _enter(trucks: Trucks, history: PendingHistory, truck: int, ledger: TruckLedger) -> None:
    if not trucks.ledgers.differs(truck, ledger):
        return
    if not trucks.flags.has_ledger[truck]:
        trucks.arrivals.note_first_paperwork(truck)
    history.note_change()
    before = {(job.time, job.component) for job in (ledger.facts or trucks.no_facts).jobs}
    after = {(job.time, job.component) for job in trucks.amend(truck, ledger).jobs}
    history.take_back(truck, before - after)
    trucks.flags.revised[truck] = True
    trucks.wake(truck, urgent=any(entry.decision and entry.sent for entry in ledger.issued))


def _usable(model: Model, inputs: Iterable[LedgerInput]) -> Iterator[LedgerInput]:
    for item in inputs:
        with suppress(InputError):
            yield _checked(model, item)


def check_fit(model: Model, item: LedgerInput) -> None:
    """Raises InputError if the input names a region or component that the model does not have."""
    if isinstance(item, Terms):
        model.mix_shares(item.declared_mix())
    elif isinstance(item, Replacement) and not item.cancelled:
        # The mode is not checked: parts fail in ways that no model lists.
        model.component(item.component)


def _checked(model: Model, item: LedgerInput) -> LedgerInput:
    """The input as a ledger will give it back. Raises InputError if it does not fit the model."""
    check_fit(model, item)
    try:
        return msgspec.msgpack.decode(_encode(item), type=type(item))
    except (TypeError, msgspec.ValidationError) as error:
        raise InputError(f"a {kind_name(type(item))} of {item.vin}: {error}") from error
