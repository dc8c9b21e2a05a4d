"""A whole model with its signals: age alone first, then the signals, and then all together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.special import chdtrc

from decision.arrays import Floats
from decision.fitting.chain import Moves
from decision.fitting.fleet import LEAST_FAILURES, FleetFit, revised
from decision.fitting.fleet_likelihood import LEAST_RATIO, ComponentTerm, Key
from decision.fitting.fleet_lives import CENSORED, UNREAD, corrosion_ratios
from decision.fitting.histories import Histories
from decision.fitting.results import Estimate
from decision.fitting.signal_choice import Chooser
from decision.fitting.signal_trials import Trial, Trials, free_keys, maximise, with_signal
from decision.fitting.tracks import Series, stretches_of, track_of
from decision.policy.size import MAX_BYTES, table_bytes
from schemas.limits import MAX_SIGNALS
from schemas.model import Component, Model, Signal

MOST_STATES = 64
_BY_CHANCE = 0.05


class Watched(NamedTuple):
    """One component's lives in time, and what was read on them."""

    histories: Histories
    own: dict[str, Series]  # by signal: those of the model that keep their bands
    tried: dict[str, Series]  # by reading
    stop_months: float


class Band(NamedTuple):
    ratios: dict[str, Estimate]  # by the modes that the signal bears on
    months: float
    failures: int


class SignalFinding(NamedTuple):
    """What became of one reading for one component.

    `signal` is as the model has it; if dropped, it has the best bands tried, if any. `gain` is in
    the log-likelihood of held-out trucks' failures, over the signals before it, and had to be above
    `margin`. Only a signal that is kept has `bands`.
    """

    component: str
    name: str
    kept: bool
    reason: str
    signal: Signal | None = None
    gain: float | None = None
    margin: float | None = None
    bands: tuple[Band, ...] = ()
    unread_share: float = 0.0


def without_signals(part: Component) -> Component:
    modes = {name: replace(mode, signal_ratios={}) for name, mode in part.modes.items()}
    return replace(part, modes=modes, signals={})


def unread_signals(part: Component, watched: Watched) -> list[str]:
    """The part's own signals that were read before too few failures to be fitted again."""
    histories = watched.histories
    failures = histories.end[histories.lives.ending != CENSORED] - 1
    return [
        name
        for name, series in watched.own.items()
        if (track_of(part.signals[name], series, histories).at(failures) != UNREAD).sum()
        < LEAST_FAILURES
    ]


def fit_signals(
    plain: FleetFit, model: Model, watched: Mapping[str, Watched], confidence: float
) -> tuple[FleetFit, list[SignalFinding]]:
    """`plain` is the fit of age alone to `model`, less the signals of the `watched` components.

    Each of those needs a mode that was fitted, and the histories of the lives that were used.
    """
    fitted = {parameter.key for parameter in plain.parameters if parameter.estimate}
    parts, choices = dict(plain.model.components), {}
    for name, own in watched.items():
        histories = _under(plain.model, model, name, own.histories)
        trials = Trials(plain.model, name, histories, fitted, own.stop_months)
        chooser = Chooser(trials, [m for m in parts[name].modes if Key("shape", name, m) in fitted])
        for signal, series in own.own.items():
            chooser.keep(model.components[name], signal, series)
        waiting = {other: model.components[other] for other in watched if other not in choices}
        chooser.choose(own.tried, *_room(parts | waiting, name, len(waiting)))
        parts[name], choices[name] = chooser.trial.part, chooser

    trials_by_name = {name: chooser.trial for name, chooser in choices.items()}
    start = replace(model, components=parts)
    joint = _Joint(start, plain, watched, trials_by_name)
    if idle := joint.idle_modes(watched):
        joint = _Joint(_without_ratios(start, idle), plain, watched, trials_by_name)
    estimates = joint.estimates(confidence)
    result = revised(joint.model, {key: own for key, own in estimates.items() if not key.signal})
    parts, findings = dict(result.components), []
    for name, chooser in choices.items():
        histories = _under(result, model, name, watched[name].histories)
        for signal, verdict in chooser.verdicts.items():
            finding = SignalFinding(name, signal, *verdict)
            if verdict.kept:
                finding = _completed(finding, parts[name], chooser.trial, histories, estimates)
                parts[name] = _with_finding(parts[name], finding)
            findings.append(finding)
    parameters = [p._replace(estimate=estimates.get(p.key)) for p in plain.parameters]
    return plain._replace(model=replace(result, components=parts), parameters=parameters), findings


def _room(parts: Mapping[str, Component], name: str, sharing: int) -> tuple[int, int]:
    """The most signals and joint bands for one component, of so many that are still to choose."""
    others = [part for other, part in parts.items() if other != name and part.rule == "optimal"]
    free = (MAX_BYTES - sum(map(table_bytes, others))) // sharing
    states = min(MOST_STATES, free // table_bytes(without_signals(parts[name])))
    return MAX_SIGNALS - sum(len(part.signals) for part in others), states


class _Joint:
    """All the components in one likelihood. `model` has the regions under which ages were kept."""

    def __init__(
        self,
        model: Model,
        plain: FleetFit,
        watched: Mapping[str, Watched],
        trials: Mapping[str, Trial],
    ) -> None:
        self.model, terms = model, []
        for name, lives in plain.lives.items():
            modes = [mode for mode, own in model.components[name].modes.items() if own.has_hazard]
            rows = None
            if name in trials:
                rows = stretches_of(trials[name].tracks, watched[name].histories)
            if modes and len(lives.ending):
                terms.append(ComponentTerm(model, name, lives, modes, rows))
        fitted = {parameter.key for parameter in plain.parameters if parameter.estimate}
        self._free = list(dict.fromkeys(k for t in terms for k in free_keys(t, model, fitted)))
        values = {key: value for term in terms for key, value in term.given_values().items()}
        for trial in trials.values():
            values |= {key: trial.values[key] for key in self._free if key in trial.values}
        self._point, self._covariance = maximise(terms, values, self._free)

    def idle_modes(self, watched: Mapping[str, Watched]) -> set[tuple[str, str, str]]:
        """Component, mode and new signal, where the ratios could well all be 1.

        A signal keeps the mode that it bears on most surely.
        """
        rows: dict[tuple[str, str], dict[str, list[int]]] = {}
        for row, key in enumerate(self._free):
            if key.kind == "band" and key.signal not in watched[key.component].own:
                rows.setdefault((key.component, key.signal), {}).setdefault(key.name, []).append(
                    row
                )
        idle = set()
        for (name, signal), by_mode in rows.items():
            chances = {mode: self._chance(own) for mode, own in by_mode.items()}
            limit = max(_BY_CHANCE, min(chances.values()))
            idle |= {(name, mode, signal) for mode, chance in chances.items() if chance > limit}
        return idle

    def estimates(self, confidence: float) -> dict[Key, Estimate]:
        errors = np.sqrt(np.diag(self._covariance))
        return {
            key: Estimate.normal(value, error, confidence).exp(
                self.model.regions[key.name].mean if key.kind == "region" else 1.0
            )
            for key, value, error in zip(self._free, self._point, errors, strict=True)
        }

    def _chance(self, rows: list[int]) -> float:
        point: Floats = self._point[rows]
        surprise = point @ np.linalg.solve(self._covariance[np.ix_(rows, rows)], point)
        return float(chdtrc(len(rows), surprise))


def _without_ratios(model: Model, idle: set[tuple[str, str, str]]) -> Model:
    parts = {}
    for name, part in model.components.items():
        modes = {}
        for mode, own in part.modes.items():
            kept = {
                s: ratios for s, ratios in own.signal_ratios.items() if (name, mode, s) not in idle
            }
            modes[mode] = replace(own, signal_ratios=kept)
        parts[name] = replace(part, modes=modes)
    return replace(model, components=parts)


def _under(new: Model, old: Model, name: str, histories: Histories) -> Histories:
    """With the climate ages that the new regions would give."""
    climate = [mode.age == "climate" for mode in new.components[name].modes.values()]
    ratios = corrosion_ratios(histories.lives.region_months, old, new)
    return histories.stretched(np.where(climate, ratios[:, None], 1.0))


def _completed(
    finding: SignalFinding,
    part: Component,
    trial: Trial,
    histories: Histories,
    estimates: Mapping[Key, Estimate],
) -> SignalFinding:
    """With the chain of all the trucks, and each band's figures."""
    name, track = finding.name, trial.tracks[finding.name]
    lead = list(part.modes).index(part.lead_mode)
    signal = Moves(trial.looks[name], histories, lead).fit(part.signals[name])
    stays = histories.cut(track.moments)
    months, failures = (
        np.bincount(track.bands + 1, own, signal.bands + 1)
        for own in (stays.months, stays.ending != CENSORED)
    )
    given = {
        m: own.signal_ratios[name] for m, own in part.modes.items() if name in own.signal_ratios
    }
    bands = []
    for band in range(signal.bands):
        ratios = {}
        for mode, own in given.items():
            # Band 0 is the yardstick, whatever ratio it has.
            key = Key("band", finding.component, mode, name, band)
            ratios[mode] = estimates.get(key, Estimate(max(own[band], LEAST_RATIO)))
        bands.append(Band(ratios, float(months[band + 1]), int(failures[band + 1])))
    unread = float(months[0] / months.sum())
    return finding._replace(signal=signal, bands=tuple(bands), unread_share=unread)


def _with_finding(part: Component, finding: SignalFinding) -> Component:
    assert finding.signal
    ratios = {
        mode: tuple(float(f"{min(band.ratios[mode].value, 1e15):.5g}") for band in finding.bands)
        for mode in finding.bands[0].ratios
    }
    return with_signal(part, finding.name, finding.signal, ratios)
