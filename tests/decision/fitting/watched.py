"""Simulated parts, day by day, as the fit of signals takes them. Ages are calendar months."""

import numpy as np
from msgspec.structs import replace

from decision.calendar import DAY, DAYS_PER_MONTH
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet import fit_fleet
from decision.fitting.fleet_lives import CENSORED, FleetLives
from decision.fitting.histories import Histories, moments_of
from decision.fitting.signal_fit import Watched, fit_signals, without_signals
from decision.fitting.tracks import Series
from schemas.model_file import parse_model

TEXT = """
[components.pump]
preventive_cost = 100
corrective_cost = 500
modes.wear = { age = "calendar", shape = 2, scale = 50 }
"""
MODEL = parse_model(TEXT)
DAYS = 720
MONTHS = np.arange(DAYS) / DAYS_PER_MONTH
_FITTED = 18_000 * DAY


def weibull(shape, scale):
    """The hazard in each day."""
    return np.diff((np.arange(DAYS + 1) / DAYS_PER_MONTH / scale) ** shape)


def after(rng, hazard):
    """True from the day after an event with this daily hazard, which is (parts, days)."""
    return hazard.cumsum(axis=1) - hazard > rng.exponential(size=(len(hazard), 1))


class Parts:
    """Each fails by its daily `hazards`, one array for each mode. Half are first seen late."""

    def __init__(self, rng, *hazards, unnamed=0.0, applications=None, late=0.5):
        size = len(hazards[0])
        total = np.sum(hazards, axis=0)
        day = (~after(rng, total)).sum(axis=1) - 1
        shares = np.cumsum([own[np.arange(size), day] for own in hazards], axis=0)
        mode = (shares < rng.random(size) * shares[-1]).sum(axis=0)
        mode[rng.random(size) < unnamed] = UNKNOWN_CAUSE
        entry = rng.integers(2, DAYS // 3, size) * (rng.random(size) < late)
        end = np.minimum(day + rng.uniform(0.01, 1, size), rng.uniform(DAYS / 2, 2 * DAYS, size))
        ending = np.where((end >= day) & (day < DAYS - 1), mode, CENSORED)
        self.seen = np.flatnonzero(end > entry)
        self.entry, self.end = entry[self.seen], end[self.seen]
        ages, entries = (
            np.tile(days[:, None] / DAYS_PER_MONTH, len(hazards)) for days in (self.end, self.entry)
        )
        names = np.full(size, "general") if applications is None else applications
        self.lives = FleetLives(
            ages,
            entries,
            ending[self.seen],
            np.zeros((len(ages), 3)),
            names[self.seen].tolist(),
            np.ones(ages.shape, bool),
        )
        self.units = np.arange(len(ages))

    def histories(self):
        seconds = _FITTED + (np.array([0 * self.end, self.entry, self.end]) * DAY).astype(np.int64)
        none = np.zeros(0, np.int64), self.lives.ages[:0]
        return Histories.of(self.lives, self.units, seconds, *none)

    def series(self, values):
        """`values` is (parts, days), with NaN where none was sent. Each day's is sent on the day
        before, which is the notice that it needs.
        """
        values, days = np.asarray(values, float)[self.seen], np.arange(DAYS)
        watched = (days > self.entry[:, None]) & (days - 1 < self.end[:, None])
        life, day = np.nonzero(watched & ~np.isnan(values))
        values, moments = values[life, day], moments_of(life, _FITTED + (day - 1) * DAY)
        news = (np.diff(values, prepend=np.nan) != 0) | (np.diff(moments, prepend=0) > 4 * DAY)
        first = np.flatnonzero(news)
        counts = np.diff(first, append=len(news))
        return Series(moments[first], moments[first + counts - 1], counts, values[first])

    def fit(self, model=MODEL, stop_months=1, confidence=0.99, **readings):
        """The fitted pump, its parameters, and the findings. The model's own signals stay."""
        part = model.components["pump"]
        series = {name: self.series(values) for name, values in readings.items()}
        own = {name: series.pop(name) for name in part.signals}
        bare = replace(model, components={"pump": without_signals(part)})
        plain = fit_fleet({"pump": self.lives}, bare, confidence)
        watched = {"pump": Watched(self.histories(), own, series, stop_months)}
        fit, findings = fit_signals(plain, model, watched, confidence)
        estimates = {(p.key.kind, p.key.name): p.estimate for p in fit.parameters}
        return fit.model.components["pump"], estimates, {own.name: own for own in findings}
