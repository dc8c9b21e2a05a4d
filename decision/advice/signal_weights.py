"""How much each signal weighs in a part's hazard."""

import numpy as np

from decision.advice.cases import Cases
from decision.arrays import Floats
from schemas.model import Component
from schemas.outputs import SignalWeight

_MOST_RATIO = 1e9  # stands for infinity, where band 0 has no hazard at all


def signal_weights(
    component: Component, cases: Cases, values: Floats
) -> list[tuple[SignalWeight, ...]]:
    """For each case, an entry for each signal. `values` goes with `cases.bands`."""
    bands, unread = cases.bands, cases.unread_months
    if bands is None or unread is None or not component.signals:
        return [()] * len(cases.contracts)
    names = list(component.signals)
    hazard, without = np.zeros((len(bands), 1)), np.zeros(bands.shape)
    for term in component.hazards():
        age = np.clip(cases.ages[:, term.column] / term.scale, 1e-6, 1e3)
        pace = np.maximum(cases.rates[:, term.column] / term.scale, 1e-12)
        plain = term.shape * age ** (term.shape - 1) * pace
        tables = [term.signal_ratios.get(n, [1.0] * component.signals[n].bands) for n in names]
        ratios = np.column_stack(
            [np.take(t, band) for t, band in zip(tables, bands.T, strict=True)]
        )
        hazard[:, 0] += plain * ratios.prod(axis=1)
        for column, table in enumerate(tables):
            without[:, column] += plain * table[0] * np.delete(ratios, column, axis=1).prod(axis=1)
    weights = np.where(
        hazard == without, 1, hazard / np.maximum(without, hazard / _MOST_RATIO + 1e-300)
    )
    rows = zip(*(c.tolist() for c in (values, bands, weights, unread > 0)), strict=True)
    # Rounded, so that a figure does not depend on how many trucks were worked out together.
    return [
        tuple(
            SignalWeight(
                name=name,
                value=float(f"{value:.7g}") if value == value else None,
                band=band,
                ratio=float(f"{ratio:.4g}") if band else 1.0,
                stale=stale,
            )
            for name, value, band, ratio, stale in zip(names, *row, strict=True)
        )
        for row in rows
    ]
