"""Renewal theory on a lattice: how many lives fit into an amount of use."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from decision.arrays import Floats
from schemas.errors import InputError

_CELL_COUNTS = (2**12, 2**14, 2**16, 2**18)
_LARGEST_CELL_MASS = 0.01
# The error from the transform's wrapping round. Any less, and rounding errors would outgrow it.
_WRAP_AROUND = 1e-11


class Survives(Protocol):
    """Any life distribution."""

    def survival(self, ages: Floats, /) -> Floats: ...


def renewal_function(life: Survives, times: ArrayLike) -> Floats:
    """The expected number of failures by each time, when every failed part is replaced at once.

    Times are in the life's unit, in any order and shape. Raises InputError unless they are finite
    and 0 or more.
    """
    at = np.asarray(times, dtype=float)
    if not np.all(np.isfinite(at) & (at >= 0)):
        raise InputError("times must be finite, and 0 or more")
    if not at.any():
        return np.zeros_like(at)
    for cells in _CELL_COUNTS:
        step = at.max() / cells
        masses = life_masses(life, step, cells + 1)
        if masses.max() <= _LARGEST_CELL_MASS:
            break
    # The first failure is known exactly, so only the later ones come from the lattice.
    later = renewal_masses(masses) - masses
    later[0] -= 1
    by_point = np.cumsum(later) - later / 2
    by_point[0] = 0
    first = 1 - life.survival(at)
    return np.asarray(first + np.interp(at / step, np.arange(cells + 1), by_point.clip(0)))


def life_masses(life: Survives, step: float, points: int) -> Floats:
    """The chance of a life at each of 0, step, 2 step..., in a lattice life of the same mean."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    inside = (np.arange(points)[:, None] + (nodes + 1) / 2) * step
    mean_survival = life.survival(inside.ravel()).reshape(inside.shape) @ weights / 2
    # The first cell may hold an infinite density, or most of the life.
    edges = np.geomspace(1e-12, 1, 2048)
    mean_survival[0] = life.survival(step * (edges[1:] + edges[:-1]) / 2) @ np.diff(edges) + 1e-12
    return np.asarray(-np.diff(mean_survival, prepend=1.0).clip(None, 0))


def renewal_masses(masses: Floats) -> Floats:
    """The expected number of parts fitted at each lattice point, the first part included."""
    return solve_renewal_equation(masses, np.eye(1, len(masses))[0])


def solve_renewal_equation(masses: Floats, first: Floats) -> Floats:
    """The x with x[j] = first[j] + sum over i of masses[i] x[j - i], along the last axis.

    `masses` is the life on the lattice. If `first` is the chance of a first failure by each point,
    x is the renewal function. Errors are about 1e-10 of the largest x, and may be negative.
    """
    points = masses.shape[-1]
    # A quick size of at least twice the points. SciPy would pick one, but is slow to import.
    size = min(base << ((2 * points - 1) // base).bit_length() for base in (2, 3))
    # Damping keeps the endless tail of 1 / (1 - f) from wrapping round the transform.
    damping = _WRAP_AROUND ** (np.arange(points) / size)
    ratio = np.fft.rfft(first * damping, size) / (1 - np.fft.rfft(masses * damping, size))
    return np.asarray(np.fft.irfft(ratio, size)[..., :points] / damping)
