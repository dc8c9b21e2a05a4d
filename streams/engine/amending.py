"""Enters paperwork into the ledgers."""

from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter

import msgspec

from decision.paperwork import Idle, paperwork_by_vin
from schemas.errors import InputError
from schemas.inputs import LedgerInput, Replacement, Terms, kind_name
from schemas.model import Model
from streams.engine.history import PendingHistory
from streams.engine.ledger import TruckLedger
from streams.engine.trucks import Trucks

_encode = msgspec.msgpack.Encoder().encode


def add_input(trucks: Trucks, history: PendingHistory, item: LedgerInput) -> Idle:
    check_fit(trucks.rules.model, item)
    item = _as_saved(item)
    [truck] = trucks.number([item.vin])
    ledger = trucks.ledgers[truck]
    idle = ledger.add(item)
    _enter(trucks, history, truck, ledger)
    return idle


def add_stored(trucks: Trucks, history: PendingHistory, inputs: Iterable[LedgerInput]) -> None:
    for vin, items in groupby(map(_as_saved, inputs), attrgetter("vin")):
        [truck] = trucks.number([vin])
        ledger = trucks.ledgers[truck]
        for item in items:
            ledger.add(item)
        _enter(trucks, history, truck, ledger)


def restate(trucks: Trucks, history: PendingHistory, inputs: Iterable[LedgerInput]) -> None:
    for vin, papers in paperwork_by_vin(map(_as_saved, inputs)).items():
        [truck] = trucks.number([vin])
        ledger = msgspec.structs.replace(trucks.ledgers[truck], **msgspec.structs.asdict(papers))
        _enter(trucks, history, truck, ledger)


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


def check_fit(model: Model, item: LedgerInput) -> None:
    """Raises InputError if the input names a region or component that the model does not have."""
    if isinstance(item, Terms):
        model.mix_shares(item.declared_mix())
    elif isinstance(item, Replacement) and not item.cancelled:
        # The mode is not checked: parts fail in ways that no model lists.
        model.component(item.component)


def _as_saved(item: LedgerInput) -> LedgerInput:
    """The input as a ledger will give it back."""
    try:
        return msgspec.msgpack.decode(_encode(item), type=type(item))
    except (TypeError, msgspec.ValidationError) as error:
        raise InputError(f"a {kind_name(type(item))} of {item.vin}: {error}") from error
