import numpy as np

from decision.fitting.data import LifeData


def watch(life, size, until, seed=0, late=0.0):
    """Lives censored at random. With `late`, only those that reached a random entry age."""
    rng = np.random.default_rng(seed)
    lives, entry = life.sample(rng, size), rng.uniform(0, late, size)
    ends, seen = entry + rng.uniform(0, until, size), lives > entry
    return LifeData.of(np.minimum(lives, ends)[seen], (lives <= ends)[seen], entry=entry[seen])


def plain_log_likelihood(life, data):
    ends = np.where(data.failed, life.density(data.time), life.survival(data.time))
    return data.count @ np.log(ends / life.survival(data.entry))


def numbers(fit):
    """(parts, weight/shape/scale, value/low/high)"""
    return np.array([part[:3] for part in fit.parts])
