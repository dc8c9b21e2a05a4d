"""A run's trucks, contracts, stops and replacements, set against those that the store has."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import msgspec
from msgspec.structs import asdict

from decision.ages.layout import ALWAYS, NEVER
from decision.calendar import DAY, day_of, seconds_of
from decision.paperwork import Paperwork, booked_on_two_trucks, paperwork_by_vin
from schemas.errors import InputError, log_warning
from schemas.inputs import LedgerInput, Refusal, Terms, kind_name
from schemas.model import Model
from streams.engine.amending import check_fit
from streams.engine.facts import facts_of
from streams.engine.ledger import TruckPapers
from streams.store.erased import erased_among
from streams.store.losses import despite_damage
from streams.store.store import Store

_Item = TypeVar("_Item")


class RunInputs:
    """Reads the stored inputs only if the run has some too, or if `everything` is asked for.

    Raises InputError if one that is given names what the model does not have.
    """

    def __init__(self, store: Store, model: Model, given: Sequence[LedgerInput]) -> None:
        self._store, self._model = store, model
        self._given = [_checked(model, item) for item in self._unless_erased(given)]
        self.erased = len(given) - len(self._given)
        named = {item.vin for item in self._given}
        earlier = [item for item in self._stored if item.vin in named] if named else []
        self._before, self._after = paperwork_by_vin(earlier), paperwork_by_vin(earlier)
        self.idle: dict[str, list[str]] = {}
        for item in self._given:
            if cause := self._after.setdefault(item.vin, Paperwork()).add(item):
                self.idle.setdefault(cause, []).append(f"a {kind_name(type(item))} of {item.vin}")
        # A file that is given again each day must not make the store grow.
        known = set(map(msgspec.json.encode, earlier))
        self._changed = {vin for vin in named if self._before.get(vin) != self._after[vin]}
        self._changed |= {i.vin for i in self._given if msgspec.json.encode(i) not in known}
        self.new = [item for item in self._given if item.vin in self._changed]

    @cached_property
    def everything(self) -> list[LedgerInput]:
        """All that makes up the trucks' paperwork, in order."""
        inputs = [*self._stored, *self.new]
        return [*inputs, *booked_on_two_trucks(inputs)]

    def changes(self) -> list[LedgerInput]:
        """The same, of the trucks whose paperwork this run may change."""
        if not self.new:
            return []
        refusals = self.everything[len(self._stored) + len(self.new) :]
        old, new = _reasons(booked_on_two_trucks(self._stored)), _reasons(refusals)
        vins = self._changed | {vin for vin, _ in old.items() ^ new.items()}
        return [item for item in self.everything if item.vin in vins]

    def bear_from(self) -> int:
        """The time from which this run's paperwork may change the fleet's lives, or NEVER."""
        times = [NEVER]
        for vin in self._changed:
            before, after = self._before.get(vin, Paperwork()), self._after[vin]
            if before.truck != after.truck and (before.truck or before.contracts):
                return ALWAYS
            if after.truck and not before.truck:
                times.append((after.first_day() or ALWAYS // DAY) * DAY)
            times += [day_of(c.start) * DAY for c in _differing(before.contracts, after.contracts)]
            times += [seconds_of(job.time) for job in _differing(before.jobs(), after.jobs())]
        return min(times)

    def leaves_a_truck_unknown(self, lead_days: int) -> bool:
        """Whether one loses all its paperwork, and with it the snapshots of its long silences."""
        return any(
            _is_known(self._before[vin], self._model, lead_days)
            and not _is_known(self._after[vin], self._model, lead_days)
            for vin in self._changed & self._before.keys()
        )

    def without_terms(self) -> set[str]:
        """The trucks of this run's stops and replacements that no truck or contract names."""
        named = {item.vin for item in self._given if not isinstance(item, Refusal)}
        inputs = (*self._stored, *self._given) if named else ()
        return named - {item.vin for item in inputs if isinstance(item, Terms)}

    @cached_property
    def _stored(self) -> list[LedgerInput]:
        store = self._store
        return self._unless_erased(despite_damage(store.log, store.read_inputs, log_warning))

    def _unless_erased(self, inputs: Sequence[LedgerInput]) -> list[LedgerInput]:
        erased = erased_among(self._store.log.last_read, [item.vin for item in inputs])
        return [item for item in inputs if item.vin not in erased]


def _checked(model: Model, item: LedgerInput) -> LedgerInput:
    """The input as the store will give it back."""
    check_fit(model, item)
    try:
        return msgspec.json.decode(msgspec.json.encode(item), type=type(item))
    except (TypeError, msgspec.ValidationError) as error:
        raise InputError(f"a {kind_name(type(item))} of {item.vin}: {error}") from error


def _differing(one: list[_Item], other: list[_Item]) -> list[_Item]:
    return [item for item in (*one, *other) if item not in one or item not in other]


def _reasons(refusals: Sequence[LedgerInput]) -> dict[str, str]:
    return {item.vin: item.reason for item in refusals if isinstance(item, Refusal)}


def _is_known(papers: Paperwork, model: Model, lead_days: int) -> bool:
    facts = facts_of(TruckPapers(**asdict(papers)), model, lead_days)
    _, contracted, in_service, _ = facts.head
    return bool(min(contracted, in_service) != NEVER or facts.jobs or facts.due_days)
