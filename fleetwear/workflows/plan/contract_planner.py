"""Plans contracts for one component, by its contract model or from a sample of connected trucks."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import msgspec
import numpy as np

from decision import checks
from decision.planning import contract as planning
from decision.planning.contract import ContractTerms
from decision.planning.contract_solver import MAX_REPLACEMENTS
from decision.planning.sample import Regression, Sample, estimate_use, fit_sample, lives_from_use
from fleetwear.workflows.plan.contract_inputs import read_sample
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.inputs import Contract, clean_label
from schemas.model import Model

_WEAK_R2 = 0.5


@dataclass(frozen=True, kw_only=True)
class ActualUse:
    """What becomes of a plan made for the declared use, when the truck is used otherwise."""

    cost: float
    best_cost: float  # had the actual use been known
    best_replacements: int
    saving_lost: float  # by not knowing it
    extra_cost: float  # against the cost that was expected


@dataclass(frozen=True, kw_only=True)
class ContractPlan:
    """A contract's best plan. Its years and dates hold if no part fails."""

    replacements: int
    costs: list[float]  # by number of replacements, from 0 to beyond the best
    expected_cost: float
    run_to_failure_cost: float
    saving: float
    availability_price: float  # of covering all downtime, against covering none
    years: float  # the contract's length
    replacement_years: list[float]
    replacement_dates: list[date] | None  # None if the contract's start is not known
    replacement_stops: list[date] | None
    actual_use: ActualUse | None


class Planner:
    """The steps of a plan. Reads the sample, if any, when made; warns through `options`."""

    def __init__(
        self,
        model: Model,
        component: str | None,
        steps: bool | None,
        sample: str | Path | None,
        options: ReadOptions,
    ) -> None:
        self.model, self._steps, self._warn = model, steps, options.warn
        self.component, self._part = model.component(component)
        self._sample: Sample | None = None
        self.customers: dict[str, str] = {}  # by VIN, case-folded
        if sample:
            self._sample, self.customers = read_sample(sample, model, self.component, options)

    def add_customer(self, vin: str, customer: str) -> None:
        """Let that customer's trucks stand in for this one. Raises InputError if there are none."""
        if customer.strip().casefold() not in self.customers.values():
            raise InputError(f'--customer: the sample has no truck of "{customer}"')
        self.customers[vin] = customer.strip().casefold()

    def sample_fits(self) -> dict[str, Regression] | None:
        """How well contract data explain each measured quantity; None with no sample."""
        if self._sample is None:
            return None
        fits = fit_sample(self.model, self._sample)
        if weak := [name for name, fit in fits.items() if fit.adjusted_r2 < _WEAK_R2]:
            self._warn(f"contract data explain less than half of the spread in {', '.join(weak)}")
        return fits

    def terms(self, contracts: Sequence[Contract], years: float | None = None) -> ContractTerms:
        """The contracts' lives, lengths and costs. `years` takes the place of their lengths."""
        lives = None
        if self._sample:
            use = estimate_use(self.model, self._sample, contracts, self.customers)
            lives = lives_from_use(self.model, contracts, use, self.component)
        else:
            self._warn_of_unknown_labels(contracts)
        terms = planning.contract_terms(self.model, contracts, self.component, self._steps, lives)
        if years is None:
            return terms
        return terms._replace(years=np.full(len(contracts), years, float))

    def actual_terms(
        self,
        contracts: Sequence[Contract],
        real: Sequence[Contract],
        km_per_year: float | None,
        application: str | None,
    ) -> ContractTerms | None:
        """The terms under the real use, if any is given.

        That is the truck's row in `real`, with `km_per_year` and `application` in place of its own.
        """
        given = {"km_per_year": km_per_year, "application": application}
        changes = {name: value for name, value in given.items() if value is not None}
        if not (real or changes):
            return None
        checks.between("--actual-km-per-year", km_per_year or 0, 0, 1e6)
        by_vin, by_start = {c.vin: c for c in real}, {(c.vin, c.start): c for c in real}
        if unknown := by_vin.keys() - {contract.vin for contract in contracts}:
            self._warn(
                f"--actual: {len(unknown):,} trucks have no contract, such as {min(unknown)}"
            )
        used = (by_start.get((c.vin, c.start)) or by_vin.get(c.vin, c) for c in contracts)
        return self.terms([msgspec.structs.replace(contract, **changes) for contract in used])

    def plans(
        self,
        contracts: Sequence[Contract],
        terms: ContractTerms,
        actual: ContractTerms | None,
        dated: bool = True,
    ) -> list[ContractPlan]:
        """Each contract's best plan. Unless `dated`, the starts are made up and give no dates."""
        best = planning.plan_contracts(terms)
        if (best.replacements == MAX_REPLACEMENTS).any():
            self._warn(f"a plan has {MAX_REPLACEMENTS} replacements at most, and more might pay")
        failure_costs = self._part.failure_cost(0), self._part.failure_cost(1)
        prices, savings = planning.availability_price(terms, *failure_costs), best.saving
        uses = _actual_uses(terms, actual, best.expected_cost.tolist()) if actual else None
        plans = []
        for row, contract in enumerate(contracts):
            count, years = best.replacements[row].item(), terms.years[row].item()
            dates = planning.replacement_dates(contract.start, years, count)
            stops = planning.replacement_stops(contract, years, count)
            plans.append(
                ContractPlan(
                    replacements=count,
                    costs=best.costs[row].tolist(),
                    expected_cost=best.expected_cost[row].item(),
                    run_to_failure_cost=best.run_to_failure_cost[row].item(),
                    saving=savings[row].item(),
                    availability_price=prices[row].item(),
                    years=years,
                    replacement_years=[years * (k + 1) / (count + 1) for k in range(count)],
                    replacement_dates=dates if dated else None,
                    replacement_stops=stops if dated else None,
                    actual_use=uses[row] if uses else None,
                )
            )
        return plans

    def _warn_of_unknown_labels(self, contracts: Sequence[Contract]) -> None:
        effects = self._part.contract_model.effects if self._part.contract_model else ()
        known = sorted({clean_label(name) for effect in effects for name in effect.application})
        others = sorted({contract.application for contract in contracts} - {"general", *known})
        if known and others:
            self._warn(
                f"application {', '.join(others[:5])} counts as general; "
                f"the model has effects for {', '.join(known)}"
            )


def _actual_uses(
    declared: ContractTerms, actual: ContractTerms, expected_costs: list[float]
) -> list[ActualUse]:
    use = planning.wrongly_declared(declared, actual.lives)
    lost = use.saving_lost
    return [
        ActualUse(
            cost=use.cost[row].item(),
            best_cost=use.best_cost[row].item(),
            best_replacements=use.best_replacements[row].item(),
            saving_lost=lost[row].item(),
            extra_cost=use.cost[row].item() - expected,
        )
        for row, expected in enumerate(expected_costs)
    ]
