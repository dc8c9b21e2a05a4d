"""Fit a model, with its signals, to a store's trucks or to some of them."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import fields, replace

from decision.fitting.fleet import FleetFit, fit_fleet
from decision.fitting.signal_fit import (
    SignalFinding,
    Watched,
    fit_signals,
    unread_signals,
    without_signals,
)
from decision.fitting.weather import weather_counted_once
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Component, Model
from streams.analysis.histories import read_histories, read_series, reading_names
from streams.analysis.lives import StoreLives, read_lives
from streams.store.store import Store

ALL = "all"
_RUNS_IN_ALL, _RUNS_OF_ONE = 10_000_000, 1_000_000
_CALL_IN_MONTHS = 1.0
_USUAL_MONTHS = next(f.default for f in fields(Contract) if f.name == "service_interval_months")

_STOP_MONTHS = """
    SELECT quantile_disc(coalesce(service_interval_months, $usual), 0.5) AS months
    FROM contracts WHERE vin IN (FROM unnest($vins))"""


class UnitsFit(NamedTuple):
    model: Model
    warnings: list[str]
    signals: list[SignalFinding]


def fit_units(
    store: Store,
    model: Model,
    component: str,
    vins: Collection[str] | None,
    signals: Sequence[str],
) -> UnitsFit:
    """Fit one component to these trucks, or to all. Nothing of any other truck is used.

    The component's own signals are removed, and these readings are tried; `all` stands for every
    one. Raises InputError if no record has such a reading, or if the lives cannot support a fit.
    """
    name, part = model.component(component)
    readings = readings_to_try(store, [part], signals, vins)
    model = replace(model, components=model.components | {name: without_signals(part)})
    fit, findings = fit_lives(store, model, {name: read_lives(store, model, name, vins)}, readings)
    return UnitsFit(fit.model, fit.warnings, findings)


def readings_to_try(
    store: Store, parts: Sequence[Component], names: Sequence[str], vins: Collection[str] | None
) -> list[str]:
    """A name may also be that of one of the parts' signals, or `all`."""
    if not names:
        return []
    there = reading_names(store)
    aliases = {n: own.reading for part in parts for n, own in part.signals.items() if own.reading}
    readings = []
    for name in names:
        if name in there or aliases.get(name) in there:
            readings.append(name if name in there else aliases[name])
        elif name == ALL:
            readings += there if vins is None else reading_names(store, vins)
        else:
            known = f"its readings are: {', '.join(there)}" if there else "it has no readings"
            raise InputError(f'no record in {store.location} has the reading "{name}"; {known}')
    return list(dict.fromkeys(readings))


def fit_lives(
    store: Store,
    model: Model,
    read: Mapping[str, StoreLives],
    readings: Sequence[str],
    confidence: float = 0.95,
) -> tuple[FleetFit, list[SignalFinding]]:
    """Fit the components that were `read`, and try the readings on each.

    A signal of the model is refitted in the bands that it has, unless its reading is tried anew.
    """
    warnings = [warning for own in read.values() for warning in own.warnings]
    bare = {name: without_signals(model.components[name]) for name in read}
    try:
        lives = {name: own.lives for name, own in read.items()}
        fit = fit_fleet(lives, replace(model, components=model.components | bare), confidence)
    except InputError as error:
        raise InputError("; ".join([str(error), *warnings])) from None
    fit.warnings[:0] = warnings
    fitted = {p.key.component for p in fit.parameters if p.key.kind == "shape" and p.estimate}
    watched, findings = {}, []
    for name, own in read.items():
        part = model.components[name]
        if part.rule != "optimal" or name not in fitted:
            why = "its lives cannot support a fit"
            why = why if part.rule == "optimal" else f'its rule "{part.rule}" takes no signals'
            findings += [SignalFinding(name, reading, False, why) for reading in readings]
            if part.signals:
                fit.model.components[name] = part
        elif readings or part.signals:
            watched[name] = _watched(store, fit.model, name, part, own, readings)
            if unread := unread_signals(part, watched[name]):
                raise InputError(
                    f'{name}: the signal "{unread[0]}" was read before too few failures to be '
                    "fitted, and the life cannot be fitted without it: take it out of the model, "
                    "or leave this component out"
                )
    if watched:
        fit, chosen = fit_signals(fit, model, watched, confidence)
        findings = chosen + findings
    return weather_counted_once(fit, model), findings


def _watched(
    store: Store, plain: Model, name: str, part: Component, read: StoreLives, tried: Sequence[str]
) -> Watched:
    with_hazard = [mode.has_hazard for mode in plain.components[name].modes.values()]
    used = np.flatnonzero(read.lives.use_known[:, with_hazard].all(axis=1))
    vins = [read.vins[row] for row in used]
    read = read._replace(lives=read.lives.take(used), vins=vins, seconds=read.seconds[:, used])
    own = {n: s.reading or n for n, s in part.signals.items() if (s.reading or n) not in tried}
    if clash := own.keys() & set(tried):
        raise InputError(
            f'{name}: the signal "{min(clash)}" follows another reading than the one of that '
            "name: rename it in the model"
        )
    most = min(_RUNS_IN_ALL // (len(own) + len(tried)), _RUNS_OF_ONE)
    named = {"vins": sorted(set(read.vins)), "usual": _USUAL_MONTHS}
    months = store.query(_STOP_MONTHS, named)["months"][0].as_py() or _USUAL_MONTHS
    return Watched(
        read_histories(store, name, list(part.modes), read),
        {signal: read_series(store, reading, read, most) for signal, reading in own.items()},
        {reading: read_series(store, reading, read, most) for reading in tried},
        months if part.call_in_cost is None else min(months, _CALL_IN_MONTHS),
    )
