"""Which band a signal's value is in."""

import numpy as np

from decision.arrays import Floats, Ints
from schemas.model import Signal


def rising_edges(signal: Signal) -> Floats:
    """The edges, negated if the signal falls, and as precise as the readings that are kept."""
    edges = np.array(signal.edges, np.float32).astype(np.float64)
    return -edges if signal.falling else edges


def bands_of(signal: Signal, values: Floats) -> Ints:
    """The band of each value; 0 for NaN."""
    with np.errstate(over="ignore"):
        kept = np.asarray(values).astype(np.float32)
    bands = np.searchsorted(rising_edges(signal), -kept if signal.falling else kept)
    return np.where(np.isnan(kept), 0, bands).astype(np.int64)
