"""Fit a model, with its signals, to a store's trucks or to some of them."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import fields, replace

from decision.advice.advisor import check_size
from decision.fitting.fleet import FleetFit, fit_fleet
from decision.fitting.fleet_lives import CENSORED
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
from streams.analysis.histories import Archive, read_histories, read_series, reading_names
from streams.analysis.lives import StoreLives, read_lives
from streams.store.store import Store

ALL = "all"
_RUNS_IN_ALL, _RUNS_OF_ONE = 10_000_000, 1_000_000
_TOO_FEW = "its lives cannot support a fit"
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
    read: StoreLives | None = None,
) -> UnitsFit:
    """Fit one component to these trucks, or to all. Nothing of any other truck is used.

    The component's own signals are removed, and these readings are tried; `all` stands for every
    one. Raises InputError if no record has such a reading, or if the lives cannot support a fit.
    `read` may have the lives of these trucks and of others, so that they are not read again.
    """
    name, part = model.component(component)
    readings = readings_to_try(store, [part], signals, vins)
    model = replace(model, components=model.components | {name: without_signals(part)})
    own = read_lives(store, model, name, vins) if read is None else read.of_trucks(vins)
    fit, findings = fit_lives(store, model, {name: own}, readings)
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
    modes = {p.key[1:3] for p in fit.parameters if p.key.kind == "shape" and p.estimate}
    unfitted = read.keys() - {name for name, _ in modes}
    findings = [
        SignalFinding(name, reading, False, why)
        for name in read
        if (why := _why_none(model.components[name], name in unfitted))
        for reading in readings
    ]
    # Without its ratios, the life that such a component has would mislead the fit of the regions.
    if aside := [name for name in read if name in unfitted and model.components[name].signals]:
        others = {name: own for name, own in read.items() if name not in aside}
        fit, chosen = fit_lives(store, model, others, readings, confidence)
        fit.warnings.extend(f"{name} stays as it is: {_TOO_FEW}" for name in aside)
        return fit, chosen + [own for own in findings if own.component in aside]
    watched = {
        name: _watched(store, fit.model, name, part, read[name], readings)
        for name, part in model.components.items()
        if name in read and (readings or part.signals) and not _why_none(part, name in unfitted)
    }
    for name, own in watched.items():
        part = model.components[name]
        if unread := unread_signals(part, own):
            raise InputError(
                f'{name}: the signal "{unread[0]}" was read before too few failures to be fitted, '
                "and the life cannot be fitted without it: take it out of the model, or leave this "
                "component out"
            )
        fit.warnings.extend(
            f"{name}: {mode} keeps its life but loses its ratios for {signal}, whose bands are "
            "chosen anew"
            for mode, settings in part.modes.items()
            for signal in settings.signal_ratios
            if (name, mode) not in modes and signal not in own.own
        )
    if watched:
        fit, chosen = fit_signals(fit, model, watched, confidence)
        findings = chosen + findings
    check_size(fit.model)
    return weather_counted_once(fit, model), findings


def _why_none(part: Component, unfitted: bool) -> str:
    """Why a component can get no signals; empty if it can."""
    if part.rule != "optimal":
        return f'the rule "{part.rule}" takes no signals'
    return _TOO_FEW if unfitted else ""


def _watched(
    store: Store, plain: Model, name: str, part: Component, read: StoreLives, tried: Sequence[str]
) -> Watched:
    with_hazard = np.array([mode.has_hazard for mode in plain.components[name].modes.values()])
    used = np.flatnonzero(read.lives.use_known[:, with_hazard].all(axis=1))
    lives, vins = read.lives.take(used), [read.vins[row] for row in used]
    lives.ending[np.isin(lives.ending, np.flatnonzero(~with_hazard))] = CENSORED
    read = read._replace(lives=lives, vins=vins, seconds=read.seconds[:, used])
    own = {n: s.reading or n for n, s in part.signals.items() if (s.reading or n) not in tried}
    if clash := own.keys() & set(tried):
        raise InputError(
            f'{name}: the signal "{min(clash)}" follows another reading than the one of that '
            "name: rename it in the model"
        )
    most = min(_RUNS_IN_ALL // (len(own) + len(tried)), _RUNS_OF_ONE)
    named = {"vins": sorted(set(read.vins)), "usual": _USUAL_MONTHS}
    months = store.query(_STOP_MONTHS, named)["months"][0].as_py() or _USUAL_MONTHS
    archive = Archive.of(store)
    return Watched(
        read_histories(archive, name, list(part.modes), read),
        {signal: read_series(archive, reading, read, most) for signal, reading in own.items()},
        {reading: read_series(archive, reading, read, most) for reading in tried},
        months if part.call_in_cost is None else min(months, _CALL_IN_MONTHS),
    )
