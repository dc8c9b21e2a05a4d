"""Kernels that keep one truck's signals in its totals, and notice its warnings."""

import numpy as np

from decision.ages import layout
from decision.ages.layout import Rules
from decision.ages.window import plain_kernel
from decision.arrays import Floats
from decision.calendar import DAY


@plain_kernel
def band_of(rules: Rules, signal: int, value: float) -> int:
    band = 0
    while rules.signals[signal, layout.SIGN] * value > rules.signals[signal, layout.EDGES + band]:
        band += 1
    return band


@plain_kernel
def _block_of(rules: Rules, signal: int) -> int:
    return rules.warnings + layout.SIGNAL_BLOCKS + layout.SIGNAL_WIDTH * signal


@plain_kernel
def take_signal(rules: Rules, totals: Floats, signal: int, time: int, value: float) -> None:
    """Take a value, unless the part was fitted on that day at an unknown hour."""
    mode = 0
    while rules.component[mode] != rules.signals[signal, layout.OF_COMPONENT]:
        mode += 1
    if totals[rules.block[mode] + layout.INSTALLED] == time // DAY * DAY:
        return
    own, band = _block_of(rules, signal), band_of(rules, signal, value)
    cleared = time - totals[own + layout.VALUE_AT] > rules.signals[signal, layout.CLEARS_AFTER]
    rises = band > 0 and (cleared or not band <= totals[own + layout.BAND])
    totals[own + layout.VALUE], totals[own + layout.VALUE_AT] = value, time
    totals[own + layout.BAND] = band
    remembered = time - totals[own + layout.PEAK_AT] <= layout.WARNING_MEMORY_S
    if rises and not (remembered and band <= totals[own + layout.PEAK]):
        totals[own + layout.RAISED_AT] = time
        if totals[rules.warnings + layout.WARNED_AT] != time:
            totals[rules.warnings + layout.WARNED_BEFORE] = totals[rules.warnings]
            totals[rules.warnings + layout.WARNED_AT] = time
    if not remembered or band >= totals[own + layout.PEAK]:
        totals[own + layout.PEAK], totals[own + layout.PEAK_AT] = band, time


@plain_kernel
def forget_signals(rules: Rules, totals: Floats, component: int) -> None:
    """The component has a new part, for which the old one's values do not count."""
    for signal in range(len(rules.signals)):
        if rules.signals[signal, layout.OF_COMPONENT] == component:
            for column in range(layout.SIGNAL_WIDTH):
                totals[_block_of(rules, signal) + column] = np.nan


@plain_kernel
def after_warning(rules: Rules, totals: Floats, earliest: int) -> int:
    """The second after the truck's latest warning, unless that is before `earliest`; or NEVER."""
    if len(rules.signals) and totals[rules.warnings + layout.WARNED_AT] + 1 >= earliest:
        return int(totals[rules.warnings + layout.WARNED_AT]) + 1
    return layout.NEVER
