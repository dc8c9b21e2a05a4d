"""Which readings become signals, and in which bands. The most promising is tried first."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decision.fitting.between_stops import Gain
from decision.fitting.edges import Ladder, ladders_of, outlasts_the_part
from decision.fitting.fleet_lives import UNREAD
from decision.fitting.signal_trials import Trial, Trials
from decision.fitting.tracks import Series, Track, track_of, with_edges
from schemas.model import Component, Signal

_CHANCE = 0.05  # that any of the readings gets in by luck
_BAND_COST, _WORTH_LOST = 1.5, 2.0  # in held-out log-likelihood
_BANDS_TRIED = (2, 3, 4, 6, 8)


class Verdict(NamedTuple):
    """`signal` has the best bands that were tried. `gain` had to be above `margin`."""

    kept: bool
    reason: str
    signal: Signal | None = None
    gain: float | None = None
    margin: float | None = None


class _Scored(NamedTuple):
    trial: Trial
    gain: Gain
    cost: float  # of its bands
    worth: float

    def beats(self, other: "_Scored") -> bool:
        better = self.gain.value - self.cost > other.gain.value - other.cost
        return better and self.worth > other.worth - _WORTH_LOST


class Chooser:
    """Adds signals to `trial`, one at a time. Those that are new may bear on `modes`."""

    def __init__(self, trials: Trials, modes: Sequence[str]) -> None:
        self._trials, self._modes = trials, modes
        self.trial = trials.age_alone
        self.verdicts: dict[str, Verdict] = {}

    def keep(self, part: Component, name: str, series: Series) -> None:
        """Take one of the part's own signals, with the bands that it has."""
        signal = part.signals[name]
        track = track_of(signal, series, self._trials.histories)
        ratios = {
            m: own.signal_ratios[name] for m, own in part.modes.items() if name in own.signal_ratios
        }
        trial = self._trials.adding(self.trial, name, signal, track, ratios)
        gain = self._trials.stops.gain(trial.forecast, self._without(name, signal, track).forecast)
        self.trial = trial
        self.verdicts[name] = Verdict(True, "the model has it", signal, gain.value)

    def choose(self, readings: Mapping[str, Series], most_signals: int, most_states: int) -> None:
        """Try the readings, while the part has room for signals and for their joint bands."""
        stops, histories = self._trials.stops, self._trials.histories
        failing = stops.by_stop(self.trial.forecast)[0] > 0
        waiting = {}
        for name, series in readings.items():
            if not len(series.values):
                self.verdicts[name] = Verdict(False, "it has no value while a part was watched")
            elif ladders := ladders_of(series, histories, stops.moments, failing):
                waiting[name] = ladders
            else:
                self.verdicts[name] = Verdict(False, "it does not vary")
        while waiting:
            for name, layouts in self._by_promise(waiting):
                odds = len(readings) * _edges_tried(waiting.pop(name)) / _CHANCE
                signals = self.trial.part.signals.values()
                room = most_states // math.prod(signal.bands for signal in signals)
                if not layouts:
                    reason = f"no band has more failures than are expected from {self._so_far()}"
                    verdict = Verdict(False, reason)
                elif room < 2 or len(signals) >= most_signals:
                    verdict = Verdict(
                        False, "the policy's tables have no room for more joint bands"
                    )
                else:
                    verdict = self._try(name, readings[name], layouts[: room - 1], odds)
                self.verdicts[name] = verdict
                if verdict.kept:
                    break

    def _by_promise(self, waiting: Mapping[str, list[Ladder]]) -> list[tuple[str, list[Signal]]]:
        stops, forecast, ranked = self._trials.stops, self.trial.forecast, []
        seen, expected = stops.by_stop(forecast)
        for name, ladders in waiting.items():
            splits = ((ladder.split(seen, expected), ladder) for ladder in ladders)
            split, ladder = max(splits, key=lambda pair: pair[0].gain)
            scaled = stops.scaled(forecast, split.ratios[ladder.bands])
            worth = stops.worth(scaled, forecast, self._trials.limit)
            ranked.append((-round(worth), -split.gain, name, split.layouts))
        return [(name, layouts) for _, _, name, layouts in sorted(ranked)]

    def _try(self, name: str, series: Series, layouts: list[Signal], odds: float) -> Verdict:
        trials, so_far = self._trials, self._so_far()
        best, without, misses = None, None, 0
        for signal in (own for own in layouts if own.bands in _BANDS_TRIED or own is layouts[-1]):
            track = track_of(signal, series, trials.histories)
            if outlasts_the_part(track, signal, trials.histories):
                continue
            without = without or self._without(name, signal, track)
            trial = trials.adding(self.trial, name, signal, track, self._no_effect(signal))
            scored = _Scored(
                trial,
                trials.stops.gain(trial.forecast, without.forecast),
                _BAND_COST * (signal.bands - 2),
                trials.stops.worth(trial.forecast, without.forecast, trials.limit),
            )
            if best is None or scored.beats(best):
                best, misses = scored, 0
            elif (misses := misses + 1) == 2:
                break
        if best is None:
            return Verdict(False, "a new part does not bring it back, so replacing cannot help")
        margin = max(math.log(odds), best.gain.error) + best.cost
        figures = best.trial.part.signals[name], best.gain.value, margin
        if best.gain.value <= margin:
            return Verdict(False, f"on held-out trucks it adds too little to {so_far}", *figures)
        # A sure sign of the end takes over the whole hazard, and leaves none to earlier signs.
        if self.trial.tracks and best.worth < -_WORTH_LOST:
            return Verdict(False, f"it would hide the earlier warning from {so_far}", *figures)
        self.trial = best.trial
        return Verdict(True, f"it foretells held-out failures better than {so_far}", *figures)

    def _so_far(self) -> str:
        *first, last = "age", *self.trial.tracks
        return f"{', '.join(first)} and {last}" if first else "age alone"

    def _without(self, name: str, signal: Signal, track: Track) -> Trial:
        """What the bands must beat. That a value is missing must earn them nothing."""
        if not (track.bands == UNREAD).any():
            return self.trial
        flat, blind = with_edges(signal, [0.0]), Track.of(track.moments, np.minimum(track.bands, 0))
        return self._trials.adding(self.trial, name, flat, blind, self._no_effect(flat))

    def _no_effect(self, signal: Signal) -> dict[str, tuple[float, ...]]:
        return dict.fromkeys(self._modes, (1.0,) * signal.bands)


def _edges_tried(ladders: list[Ladder]) -> int:
    return sum(len(ladder.signal.edges) for ladder in ladders)
