"""Fit a model to a store, and see what it would advise differently."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from decision.advice.cases import Cases
from decision.advice.grouping import group
from decision.ages.rules import AgeRules
from decision.ages.signals import condition_of
from decision.calendar import DAY, date_of, months_between, seconds_of
from decision.fitting.fleet import FleetFit
from decision.fitting.fleet_lives import corrosion_ratios
from decision.fitting.signal_fit import SignalFinding, without_signals
from schemas.errors import InputError
from schemas.model import Component, Model
from streams.analysis.histories import latest_values
from streams.analysis.lives import StoreLives, read_lives
from streams.analysis.outlook import NextStops, next_stop_advice
from streams.analysis.signals import fit_lives, readings_to_try
from streams.analysis.versions import version_in_force
from streams.policy_cache import cached_advisor
from streams.store.rows import plain_rows
from streams.store.store import Store

_ON_NO_TRUCK = """SELECT list(name) FROM (
    SELECT name FROM (SELECT unnest(lacks) AS name FROM trucks)
    GROUP BY name HAVING count(*) = (SELECT count(*) FROM trucks))"""


class Change(NamedTuple):
    """Advice for a truck's next stop that the fitted model turns round.

    `issued` says that the pipeline has already made this decision.
    """

    vin: str
    dealer: str | None
    component: str
    stop_date: date
    issued: bool
    action_before: str
    action: str
    age_before: float
    age: float
    threshold_before: float
    threshold: float


class Refit(NamedTuple):
    fit: FleetFit
    signals: list[SignalFinding]
    compared: int  # pairs of truck and component with a stop to come
    changes: list[Change]


def refit(
    store: Store,
    model: Model | None = None,
    components: Sequence[str] = (),
    confidence: float = 0.95,
    signals: Sequence[str] = (),
) -> Refit:
    """Fit the named components, or all. Reads the store only; blocks while policies are built.

    `model` supplies what is not fitted, in place of the store's own, and must give the same ages.
    `signals` are the readings to try.
    """
    stored = store.read_model()
    model = model or stored
    check_same_ages(store, stored, model)
    [[lacked]] = plain_rows(store.query(_ON_NO_TRUCK))
    fitted = [name for name in model.components if name not in (lacked or ())]
    names = [model.component(name)[0] for name in components] or fitted
    readings = readings_to_try(store, [model.components[name] for name in names], signals, None)
    read = {name: read_lives(store, model, name) for name in dict.fromkeys([*fitted, *names])}
    fit, findings = fit_lives(store, model, {n: read[n] for n in names}, readings, confidence)
    _, in_force = version_in_force(store)
    if signals and not readings:
        fit.warnings.append("no record has a reading; in a table, those are columns readings.NAME")
    return Refit(fit, findings, *_changes(store, in_force, fit.model, {n: read[n] for n in fitted}))


def check_same_ages(store: Store, stored: Model, model: Model) -> None:
    """Raises InputError unless `model` gives the same ages as the store's own."""
    if _ages_version(model) != _ages_version(stored):
        raise InputError(
            f"the ages in {store.location} were kept under other regions or age variables than "
            "this model's: leave out --model, or run `fleetwear rebuild` with it first"
        )


def _ages_version(model: Model) -> str:
    parts = {name: without_signals(part) for name, part in model.components.items()}
    return AgeRules(replace(model, components=parts)).version


def _changes(
    store: Store, stored: Model, fitted: Model, read: Mapping[str, StoreLives]
) -> tuple[int, list[Change]]:
    """How many decisions were compared, and those that differ."""
    decided = store.query(
        "SELECT vin, component, stop_date FROM decisions "
        "WHERE stop_date >= (SELECT min(as_of)::DATE FROM trucks)"
    )
    issued = {tuple(row.values()) for row in decided.to_pylist()}
    before, advisor = next_stop_advice(store, cached_advisor(stored)), cached_advisor(fitted)
    numbers: dict[str, int] = {}
    alone, stops, parts = {}, {}, {}
    for name, lives in read.items():
        ahead = before[name][0]
        cases = _cases_under(fitted, stored, name, lives, ahead.cases)
        alone[name] = advisor.advise(
            name, _with_bands(store, fitted.components[name], ahead, cases)
        )
        trucks = [numbers.setdefault(contract.vin, len(numbers)) for contract in cases.contracts]
        stops[name], parts[name] = np.array(trucks, np.int64), cases.parts
    changes = []
    for name, new in group(fitted, alone, stops, parts).items():
        (_, cases, _), old = before[name]
        for row in np.flatnonzero(old.replace != new.replace).tolist():
            contract, day = cases.contracts[row], date_of(int(cases.stop_day[row]))
            actions = ("replace", "wait") if old.replace[row] else ("wait", "replace")
            figures = (old.age[row], new.age[row], old.threshold[row], new.threshold[row])
            stop = (contract.vin, contract.dealer, name, day, (contract.vin, name, day) in issued)
            changes.append(Change(*stop, *actions, *map(float, figures)))
    compared = sum(map(len, stops.values()))
    return compared, sorted(changes, key=lambda change: (change.stop_date, change.vin))


def _with_bands(store: Store, part: Component, ahead: NextStops, cases: Cases) -> Cases:
    """From the records, since the store's ages have only the signals of its own model."""
    if not part.signals:
        return cases._replace(bands=None, unread_months=None)
    readings = [signal.reading or name for name, signal in part.signals.items()]
    fitted = np.rint(cases.installed_day * DAY)
    vins = [contract.vin for contract in cases.contracts]
    latest = latest_values(store, readings, vins, fitted.astype(np.int64))
    now = np.array([seconds_of(time) for time in ahead.trucks["as_of"].to_pylist()], np.int64)
    _, bands, unread = condition_of(part.signals.values(), latest, fitted, now)
    return cases._replace(bands=bands, unread_months=unread)


def _cases_under(new: Model, old: Model, component: str, read: StoreLives, cases: Cases) -> Cases:
    """The cases with the climate ages that a rebuild under the new regions would give."""
    nowhere = np.zeros(len(old.regions))
    months = [read.running_months.get(contract.vin, nowhere) for contract in cases.contracts]
    past = np.reshape(months, cases.mix.shape)
    ahead = months_between(cases.installed_day, cases.stop_day) - past.sum(axis=1)
    lived = corrosion_ratios(past + np.maximum(ahead, 0)[:, None] * cases.mix, old, new)
    climate = np.array([mode.age == "climate" for mode in new.components[component].modes.values()])
    rates = cases.mix @ [region.mean for region in new.regions.values()]
    return cases._replace(
        ages=np.where(climate, cases.ages * lived[:, None], cases.ages),
        rates=np.where(climate, rates[:, None], cases.rates),
    )
