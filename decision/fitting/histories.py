"""A fleet's lives in time, so that they can be cut into stretches.

A *moment* is one integer for a life and a second, which sorts by life and then by time. All the
lives can then be searched, merged and interpolated as one array.
"""

from typing import NamedTuple, Self

import numpy as np

from decision.arrays import Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH
from decision.fitting.fleet_lives import CENSORED, FleetLives, Stretches

MONTH = DAY * DAYS_PER_MONTH
_BITS = 32
_STEADY = 1e-6


def moments_of(life: Ints, seconds: Ints) -> Ints:
    return np.asarray((life << _BITS) + np.maximum(seconds, 0))


def life_of(moments: Ints) -> Ints:
    return moments >> _BITS


class Histories(NamedTuple):
    """Each life is watched from the moment `start` to `end`. Ages are linear between `knots`."""

    lives: FleetLives
    unit: Ints  # the truck's number. Its lives follow each other
    fitted: Ints
    start: Ints
    end: Ints
    knots: Ints
    knot_ages: Floats

    @classmethod
    def of(cls, lives: FleetLives, unit: Ints, seconds: Ints, knots: Ints, ages: Floats) -> Self:
        """`seconds` has the rows fitted, start and end. `ages` are those known at `knots`."""
        fitted, start, end = moments_of(np.arange(len(unit)), seconds)
        end = np.maximum(end, start + 1)
        life = life_of(knots)
        inside = (start[life] < knots) & (knots < end[life]) & np.isfinite(ages).all(axis=1)
        knots = np.concatenate([start, knots[inside], end])
        order = np.argsort(knots)
        knots, ages = knots[order], np.vstack([lives.entries, ages[inside], lives.ages])[order]
        life = life_of(knots)
        grown = (lives.ages - lives.entries)[life]
        shares = np.clip((ages - lives.entries[life]) / np.where(grown > 0, grown, 1), 0, 1)
        # An estimate of unseen use can fall, and a failure needs an age that is still growing.
        shares = np.maximum.accumulate(shares + life[:, None]) - life[:, None]
        shares += _STEADY * (((knots - start[life]) / (end - start)[life])[:, None] - shares)
        return cls(lives, unit, fitted, start, end, knots, lives.entries[life] + shares * grown)

    def stretched(self, factors: Floats) -> Self:
        """With the ages times these, which are (lives, modes)."""
        lives = self.lives
        lives = lives._replace(ages=lives.ages * factors, entries=lives.entries * factors)
        return self._replace(lives=lives, knot_ages=self.knot_ages * factors[life_of(self.knots)])

    def every(self, seconds: int, delay: int = 0) -> Ints:
        """Moments this far apart while each life is watched, from `delay` after its start."""
        counts = np.maximum(-((self.start + delay - self.end) // seconds), 0)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.asarray(np.repeat(self.start + delay, counts) + steps * seconds)

    def cut(self, moments: Ints) -> Stretches:
        """The stretches from each of these sorted moments to the next, or to its life's end."""
        life = life_of(moments)
        ends = np.minimum(np.append(moments[1:], self.end[-1:]), self.end[life])
        entries, ages = (
            np.column_stack([np.interp(at, self.knots, column) for column in self.knot_ages.T])
            for at in (moments, ends)
        )
        ending = np.where(ends == self.end[life], self.lives.ending[life], CENSORED)
        return Stretches(life, entries, ages, ending, (ends - moments) / MONTH, {})
