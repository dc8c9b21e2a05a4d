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
_BAND_COST = 1.5  # in held-out log-likelihood
_BANDS_TRIED = (2, 3, 4, 6, 8)


class Verdict(NamedTuple):
    """`signal` has the best bands that were tried. `gain` had to be above `margin`."""

    kept: bool
    reason: str
    signal: Signal | None = None
    gain: float | None = None
    margin: float | None = None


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
        seen, expected = stops.by_stop(self.trial.forecast)
        waiting = {}
        for name, series in readings.items():
            if not len(series.values):
                self.verdicts[name] = Verdict(False, "it has no value while a part was watched")
            elif ladders := ladders_of(series, histories, stops.moments, seen > 0):
                waiting[name] = ladders
            else:
                self.verdicts[name] = Verdict(False, "it does not vary")
        while waiting:
            seen, expected = stops.by_stop(self.trial.forecast)
            splits = {
                name: max((own.split(seen, expected) for own in ladders), key=lambda s: s[0])
                for name, ladders in waiting.items()
            }
            for name in sorted(splits, key=lambda name: (-splits[name][0], name)):
                odds = len(readings) * _edges_tried(waiting.pop(name)) / _CHANCE
                signals, layouts = self.trial.part.signals.values(), splits[name][1]
                room = most_states // math.prod(signal.bands for signal in signals)
                if layouts and (room < 2 or len(signals) >= most_signals):
                    full = "the policy's tables have no room for more joint bands"
                    self.verdicts[name] = Verdict(False, full)
                    continue
                self.verdicts[name] = self._try(name, readings[name], layouts[: room - 1], odds)
                if self.verdicts[name].kept:
                    break

    def _try(self, name: str, series: Series, layouts: list[Signal], odds: float) -> Verdict:
        trials, kept = self._trials, list(self.trial.tracks)
        beside = "age" + "".join(f", {other}" for other in kept[:-1])
        beside += f" and {kept[-1]}" if kept else " alone"
        if not layouts:
            return Verdict(
                False, f"no band of it has more failures than are expected from {beside}"
            )
        best: tuple[float, Gain, Trial] | None = None
        without, misses = None, 0
        for signal in (own for own in layouts if own.bands in _BANDS_TRIED or own is layouts[-1]):
            track = track_of(signal, series, trials.histories)
            if outlasts_the_part(track, signal, trials.histories):
                continue
            without = without or self._without(name, signal, track)
            trial = trials.adding(self.trial, name, signal, track, self._no_effect(signal))
            gain = trials.stops.gain(trial.forecast, without.forecast)
            net = gain.value - _BAND_COST * (signal.bands - 2)
            if best is None or net > best[0]:
                best, misses = (net, gain, trial), 0
            elif (misses := misses + 1) == 2:
                break
        if best is None:
            return Verdict(False, "a new part does not bring it back, so replacing cannot help")
        net, gain, trial = best
        margin = max(math.log(odds), gain.error) + gain.value - net
        figures = trial.part.signals[name], gain.value, margin
        if gain.value <= margin:
            return Verdict(False, f"on held-out trucks it adds too little to {beside}", *figures)
        self.trial = trial
        return Verdict(
            True, f"on held-out trucks it foretells failures better than {beside}", *figures
        )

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
