"""A component with one signal more: fitted on most trucks, and forecast for the others, in turn."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize

from decision.arrays import Floats, Ints
from decision.calendar import DAYS_PER_MONTH
from decision.fitting.between_stops import PIECES, BetweenStops
from decision.fitting.chain import Moves
from decision.fitting.fleet_likelihood import ComponentTerm, Key, joint_likelihood
from decision.fitting.fleet_lives import CENSORED, UNREAD
from decision.fitting.histories import MONTH, Histories, life_of
from decision.fitting.optimum import SHAPE_RANGE, Likelihood, climb, polish
from decision.fitting.tracks import Track, stretches_of
from schemas.model import Component, Model, Signal

FOLDS = 5
_LOOKS_DAYS = (7, 30, 91)
_FLICKER = 0.1  # the share of moves that go down
_LARGEST_LOG, _LARGEST_VARIANCE = 34.0, 9.0


class Trial(NamedTuple):
    """`part` says which modes each signal bears on. `values` are those that fit all the trucks."""

    part: Component
    tracks: dict[str, Track]
    looks: dict[str, Track]  # from which each chain is counted
    chains: dict[str, list[Signal]]  # for each fold
    values: dict[Key, float]
    forecast: Floats  # each truck's, by the fit that did not see it


class Trials:
    """`model` is the fit of age alone, with no signals, and `fitted` has what it estimated."""

    def __init__(
        self,
        model: Model,
        name: str,
        histories: Histories,
        fitted: Collection[Key],
        stop_months: float,
    ) -> None:
        self._model, self._name, self.histories, self._fitted = model, name, histories, fitted
        part = model.components[name]
        self._modes = [mode for mode, own in part.modes.items() if own.has_hazard]
        self._lead = list(part.modes).index(part.lead_mode)
        self._stop_days = stop_months * DAYS_PER_MONTH
        self.stops = BetweenStops(histories, stop_months, self._lead)
        self._fold, self.limit = _folds(histories), _limit(part, histories)
        values, by_fold = self._fit(part, {}, {})
        trial = Trial(part, {}, {}, {}, values, np.empty(0))
        self.age_alone = trial._replace(forecast=self._forecast(trial, by_fold))

    def adding(
        self,
        before: Trial,
        name: str,
        signal: Signal,
        track: Track,
        ratios: Mapping[str, tuple[float, ...]],
    ) -> Trial:
        """`ratios` has the modes that the signal bears on, each with what is assumed so far."""
        part = with_signal(before.part, name, signal, ratios)
        tracks = before.tracks | {name: track}
        values, by_fold = self._fit(part, tracks, before.values)
        trials = []
        for look in self._looks(track):
            moves = Moves(look, self.histories, self._lead)
            own = [moves.fit(signal, self._fold != fold) for fold in range(FOLDS)]
            looks, chains = before.looks | {name: look}, before.chains | {name: own}
            trial = Trial(part, tracks, looks, chains, values, before.forecast)
            trials.append(trial._replace(forecast=self._forecast(trial, by_fold)))
        # The closest look stands, unless another is plainly better.
        gains = [self.stops.gain(t.forecast, trials[0].forecast).value - 1 for t in trials[1:]]
        return trials[int(np.argmax([0, *gains]))]

    def _looks(self, track: Track) -> list[Track]:
        """The ways to count the track's moves, the closest first.

        A noisy reading crosses an edge to and fro. Counted day by day, it would seem to forget its
        level within a week.
        """
        same = (np.diff(life_of(track.moments)) == 0) & (track.bands[:-1] != UNREAD)
        moves = np.diff(track.bands)[same & (track.bands[1:] != UNREAD)]
        looks = [track]
        if (moves < 0).sum() > _FLICKER * len(moves):
            days = [days for days in _LOOKS_DAYS if days <= self._stop_days]
            looks += [track.sampled(self.histories, own) for own in days]
        gradual = looks[-1].through_band_1()
        return looks + [gradual] * (len(gradual.bands) > len(looks[-1].bands))

    def _fit(
        self, part: Component, tracks: dict[str, Track], start: Mapping[Key, float]
    ) -> tuple[dict[Key, float], list[dict[Key, float]]]:
        model = replace(self._model, components={self._name: part})
        stretches = stretches_of(tracks, self.histories)
        term = ComponentTerm(model, self._name, self.histories.lives, self._modes, stretches)
        values = term.given_values() | dict(start)
        free = [key for key in free_keys(term, model, self._fitted) if key.kind != "region"]
        point, covariance = maximise([term], values, free)
        by_fold = []
        for fold in range(FOLDS):
            others = (self._fold[term.life] != fold) * 1.0
            own = _nearby(joint_likelihood([term], values, free, others), point, covariance)
            by_fold.append(values | dict(zip(free, own.tolist(), strict=True)))
        return values | dict(zip(free, point.tolist(), strict=True)), by_fold

    def _forecast(self, trial: Trial, by_fold: list[dict[Key, float]]) -> Floats:
        model, stops = replace(self._model, components={self._name: trial.part}), self.stops
        bands = {name: track.at(stops.moments) for name, track in trial.tracks.items()}
        pieces = stops.pieces._replace(bands={n: np.minimum(own, 0) for n, own in bands.items()})
        forecast = np.zeros((PIECES, len(stops.moments)))
        for fold, values in enumerate(by_fold):
            if not len(rows := np.flatnonzero(self._fold[pieces.life] == fold)):
                continue
            lives = self.histories.lives
            term = ComponentTerm(model, self._name, lives, self._modes, pieces.take(rows))
            chains = [own[fold] for own in trial.chains.values()]
            ratios = term.log_ratios(values)
            forecast[:, rows] = stops.forecast(
                rows, term.expected(values), chains, ratios, list(bands.values())
            )
        return forecast


def with_signal(
    part: Component, name: str, signal: Signal, ratios: Mapping[str, tuple[float, ...]]
) -> Component:
    modes = {
        mode: replace(own, signal_ratios=own.signal_ratios | {name: ratios[mode]})
        if mode in ratios
        else own
        for mode, own in part.modes.items()
    }
    return replace(part, modes=modes, signals=part.signals | {name: signal})


def free_keys(term: ComponentTerm, model: Model, fitted: Collection[Key]) -> list[Key]:
    """Those that age alone could fit, and the ratios of the signals in such modes."""
    return [
        key
        for key in term.failures()
        if key in fitted
        or (
            key.signal
            and (key.kind, key.band) != ("band", 0)
            and Key("shape", key.component, key.name) in fitted
            and key.signal in model.components[key.component].modes[key.name].signal_ratios
        )
    ]


def maximise(
    terms: Sequence[ComponentTerm], values: Mapping[Key, float], free: Sequence[Key]
) -> tuple[Floats, Floats]:
    """The free parameters, from their `values` on, and their covariance."""
    bounds = np.tile([-_LARGEST_LOG, _LARGEST_LOG], (len(free), 1))
    bounds[[key.kind == "shape" for key in free]] = np.log(SHAPE_RANGE)
    bounds[[key.kind == "unread_shape" for key in free]] = -3.0, 3.0
    likelihood = joint_likelihood(terms, values, free)
    best = climb(likelihood, np.array([values[key] for key in free]), bounds)
    best, covariance = polish(likelihood, best)
    return best.point, covariance


def _nearby(likelihood: Likelihood, point: Floats, covariance: Floats) -> Floats:
    """The maximum for a part of the data. In standard errors from `point`, it takes few steps."""
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(variances.clip(0, _LARGEST_VARIANCE))

    def loss(steps: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(point + root @ steps)
        return -value, -gradient @ root

    found = minimize(
        loss,
        0 * point,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-5.0, 5.0)] * len(point),
        options={"gtol": 0.02, "maxiter": 30},
    )
    return np.asarray(point + root @ found.x)


def _limit(part: Component, histories: Histories) -> float:
    """Roughly, the hazard a month above which it pays to replace the part.

    That is its cost a month, over what a failure adds. A life costs something between a planned
    replacement and a failure.
    """
    lives, months = histories.lives, (histories.end - histories.start).sum() / MONTH
    paces = (lives.ages - lives.entries).sum(axis=0) / months
    lives_a_month = max(paces[term.column] / term.scale for term in part.hazards())
    planned, failed = max(part.preventive_cost, 1e-9), max(part.failure_cost(), 1e-9)
    return float(lives_a_month * (planned * failed) ** 0.5 / max(failed - planned, planned / 10))


def _folds(histories: Histories) -> Ints:
    """Each life's fold. Trucks are dealt out in order of their failures, to share those evenly."""
    failures = np.bincount(histories.unit, histories.lives.ending != CENSORED)
    return np.asarray(np.argsort(np.argsort(failures, kind="stable"))[histories.unit] % FOLDS)
