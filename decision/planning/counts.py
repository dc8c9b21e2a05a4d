"""Distributions of whole numbers of parts: their sums, and the stock that covers them."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from decision.arrays import Floats, Ints

# Far enough above the rounding error of a Fourier transform for that to be cut off.
_NEGLIGIBLE = 1e-14


class Count(NamedTuple):
    """A random whole number: it is `least + k` with the chance `chances[k]`."""

    least: int
    chances: Floats

    def plus(self, other: "Count") -> "Count":
        """The sum of two independent counts."""
        chances = convolve(self.chances, other.chances)
        kept = np.flatnonzero(chances > _NEGLIGIBLE * chances.max())
        chances = chances[kept[0] : kept[-1] + 1].clip(0)
        return Count(self.least + other.least + int(kept[0]), chances / chances.sum())

    def times(self, copies: int) -> "Count":
        """The sum of so many independent copies, by doubling."""
        total = NONE
        for bit in f"{copies:b}":
            total = total.plus(total)
            if bit == "1":
                total = total.plus(self)
        return total

    def stock(self, service_level: float) -> int:
        """The least number that is enough with at least this chance."""
        return self.least + int(_quantile(self.chances, service_level))


NONE = Count(0, np.ones(1))


def stock_for_trucks(expected: Floats, service_level: float) -> Ints:
    """The stock that covers independent trucks, for each row of (rows, trucks) expected parts.

    A truck needs one of the two whole numbers next to its expectation.
    """
    certain = np.floor(expected)
    chances = np.stack([1 - (expected - certain), expected - certain], axis=-1)
    while chances.shape[1] > 1:
        if chances.shape[1] % 2:
            nothing = np.zeros_like(chances[:, :1])
            nothing[..., 0] = 1
            chances = np.concatenate([chances, nothing], axis=1)
        chances = convolve(chances[:, ::2], chances[:, 1::2])
    return np.asarray(certain.sum(axis=1) + _quantile(chances[:, 0], service_level), np.int64)


def convolve(first: Floats, second: Floats) -> Floats:
    """The full convolution along the last axis."""
    length = first.shape[-1] + second.shape[-1] - 1
    size = fft.next_fast_len(length, real=True)
    return np.asarray(fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[..., :length])


def _quantile(chances: Floats, level: float) -> Ints:
    return np.asarray((np.cumsum(chances, axis=-1)[..., :-1] < level - 1e-12).sum(axis=-1))
