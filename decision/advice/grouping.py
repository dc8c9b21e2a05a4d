"""Parts at the same stop: which of them are worth the set-up that the stop pays once."""

from collections.abc import Mapping

import numpy as np

from decision.advice.cases import Advice
from decision.arrays import Ints
from schemas.model import Model

_TIE = 1e-9  # of the set-up cost


def group(
    model: Model,
    advice: Mapping[str, Advice],
    stops: Mapping[str, Ints],
    parts: Mapping[str, Ints | None] | None = None,
) -> dict[str, Advice]:
    """Each component's advice, once the cases with the same number in `stops` share a set-up.

    `parts` is each component's `Cases.parts`. A part's benefit is what replacing it would save with
    the set-up paid. All parts with a benefit are replaced if those add up to more than the set-up,
    or if a fixed rule asks for work at that stop anyway.

    `cost_replace` then holds the part's share of the set-up, by its benefit; for a part that stays,
    what the others leave of it. `threshold` remains that of the part alone at an even share.
    """
    setup = model.setup_cost
    if not setup:
        return dict(advice)
    count = 1 + max((int(own.max(initial=0)) for own in stops.values()), default=0)
    total, paid = np.zeros(count), np.zeros(count, np.bool_)
    found = {}
    for name, own in advice.items():
        sharing = (parts or {}).get(name)
        bare = own.cost_replace - setup / (len(model.components) if sharing is None else sharing)
        fixed = own.from_contract | (model.components[name].rule != "optimal")
        gains = ~fixed & (own.cost_wait - bare > _TIE * setup)
        found[name] = fixed, bare, np.where(gains, own.cost_wait - bare, 0.0)
        paid[stops[name][fixed & own.replace]] = True
    for name in sorted(advice):  # so that the sums do not depend on the components' order
        np.add.at(total, stops[name], found[name][2])

    grouped = {}
    for name, own in advice.items():
        (fixed, bare, benefit), stop = found[name], stops[name]
        chosen = (benefit > 0) & (paid[stop] | (total[stop] > setup))
        share = np.where(
            chosen,
            setup * benefit / np.maximum(total[stop], setup),
            np.maximum(setup - (total[stop] - benefit), 0),
        )
        grouped[name] = own._replace(
            replace=np.where(fixed, own.replace, chosen),
            cost_replace=np.where(fixed, own.cost_replace, bare + share * ~paid[stop]),
        )
    return grouped
