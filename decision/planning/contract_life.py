"""A part's life in calendar years, for trucks that are known only by their contracts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from schemas.contract_model import ContractModel, Effect
from schemas.inputs import Contract, clean_label

_LARGEST_HAZARD = 1e200


class CalendarLives(NamedTuple):
    """One life per truck, whose hazard is a sum of Weibull terms.

    A term acts from `from_years` to `to_years` of the part's age. Terms that follow each other
    make a hazard with steps; terms side by side are competing failure modes.
    """

    scale_years: Floats  # (trucks, terms)
    shapes: Floats
    from_years: Floats
    to_years: Floats

    def take(self, rows: Ints) -> "CalendarLives":
        return self._replace(scale_years=self.scale_years[rows])

    def cumulative_hazard(self, years: Floats) -> Floats:
        """At the ages in `years`, which has one row per truck."""
        total = np.zeros_like(years)
        for term, (shape, start, end) in enumerate(zip(*self[1:], strict=True)):
            scale = self.scale_years[:, term, None]
            with np.errstate(over="ignore"):
                reached = ((years.clip(start, end) / scale) ** shape).clip(None, _LARGEST_HAZARD)
                total += reached - ((start / scale) ** shape).clip(None, _LARGEST_HAZARD)
        return total

    def survival(self, years: Floats) -> Floats:
        return np.exp(-self.cumulative_hazard(years))


def lives_from_contracts(
    contract_model: ContractModel,
    contracts: Sequence[Contract],
    usual_km_per_year: float,
    steps: bool | None = None,
) -> CalendarLives:
    """Proportional hazards on contract data. `steps` overrides the model's `use_steps`.

    A contract that declares no distance is taken to drive `usual_km_per_year`.
    """
    steps = contract_model.use_steps if steps is None else steps
    baseline = (steps and contract_model.baseline_with_steps) or contract_model.baseline
    effects = contract_model.effects
    later = {effect.step_after_years for effect in effects if steps and effect.step}
    starts = np.array(sorted({0.0, *later}))
    km = np.array(
        [usual_km_per_year if c.km_per_year is None else c.km_per_year for c in contracts], float
    )
    log_ratios = np.zeros((len(contracts), len(starts)))
    for effect, applies in zip(effects, _conditions_met(effects, contracts).T, strict=True):
        coefficients = effect.coefficient + steps * effect.step * (
            starts >= effect.step_after_years
        )
        log_ratios += np.outer(applies * (km if effect.per_yearly_km else 1.0), coefficients)
    return CalendarLives(
        baseline.scale_years * np.exp((-log_ratios / baseline.shape).clip(-200, 200)),
        np.full(len(starts), baseline.shape),
        starts,
        np.append(starts[1:], np.inf),
    )


def _conditions_met(effects: Sequence[Effect], contracts: Sequence[Contract]) -> Bools:
    """(contracts, effects). Fleets hold few kinds of contract, so each kind is tested once."""
    kinds = [(c.operation, c.application, c.area, c.body, c.adr) for c in contracts]
    met = {
        kind: [_applies(effect, contract) for effect in effects]
        for kind, contract in dict(zip(kinds, contracts, strict=True)).items()
    }
    return np.array([met[kind] for kind in kinds], bool).reshape(len(contracts), len(effects))


def _applies(effect: Effect, contract: Contract) -> bool:
    labels = (
        (contract.operation, effect.operation),
        (contract.application, effect.application),
        (contract.area, effect.area),
    )
    return (
        all(clean_label(own or "") in map(clean_label, wanted) for own, wanted in labels if wanted)
        and effect.body in (None, contract.body)
        and effect.adr in (None, contract.adr)
    )
