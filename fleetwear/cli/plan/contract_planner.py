"""From the flags and files of `fleetwear plan contract` to its results."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from decision import checks
from decision.planning import contract as planning
from decision.planning.contract import ContractTerms
from decision.planning.contract_solver import MAX_REPLACEMENTS
from decision.planning.sample import Sample, estimate_use, fit_sample, lives_from_use
from decision.schedule import with_contract
from fleetwear.cli.output import warn
from fleetwear.cli.plan.contract_sample import read_customers, read_sample
from replay.inputs import Inputs
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.inputs import Contract, clean_label
from schemas.model import Model
from streams.intake.fleet_inputs import FieldError, build_input

_CURVE_YEARS = 10
_WEAK_R2 = 0.5
_TOTALS = ("replacements", "expected_cost", "run_to_failure_cost", "saving", "availability_price")
_IDENTITY = ("vin", "dealer", "start", "end")
_FLAGS = {"service_interval_months": "interval", "end": "start"}

_Result = dict[str, Any]


class Planned(NamedTuple):
    result: _Result
    terms: ContractTerms


def curve_years(years: float) -> float:
    """The longest contract that one truck's results compare its own with."""
    return max(years, _CURVE_YEARS)


def read_contracts(path: Path, model: Model, options: ReadOptions) -> list[Contract]:
    """As in the pipeline, a later row takes the place of the contracts that it overlaps."""
    items, _ = Inputs([], path, None, None, options).read_fleet_inputs(model)
    by_vin: dict[str, list[Contract]] = {}
    for item in items:
        if isinstance(item, Contract):
            by_vin[item.vin] = with_contract(by_vin.get(item.vin, []), item)
    contracts = [contract for own in by_vin.values() for contract in own]
    if not contracts:
        raise InputError(f"{path} has no contracts")
    if replaced := len(items) - len(contracts):
        warn(f"{path}: {replaced:,} contracts give way to later rows that overlap them")
    return contracts


def one_truck(fields: Mapping[str, Any], model: Model) -> Contract:
    """The flags as a contract. Its length is given apart, as it need not be whole days."""
    for name in ("km_per_year", "availability_share"):
        checks.non_negative(f"--{name.replace('_', '-')}", fields[name] or 0)
    cells = {name: str(value) for name, value in fields.items() if value is not None}
    day = cells.get("start", "2000-01-01")
    cells |= {"vin": "this truck", "start": day, "end": day}
    try:
        return build_input(Contract, cells, model=model)
    except FieldError as error:
        flag = _FLAGS.get(error.field, error.field or "start").replace("_", "-")
        raise InputError(f"--{flag}: {error.problem}") from None


class Planner:
    """Plans by the component's contract model or, given a sample, by the sample method."""

    def __init__(
        self,
        model: Model,
        component: str | None,
        steps: bool | None,
        sample: str | None,
        options: ReadOptions,
    ) -> None:
        self.model, self._steps, self._options = model, steps, options
        self._name, self._part = model.component(component)
        self._sample: Sample | None = None
        self._customers: dict[str, str] = {}
        if sample:
            self._sample, self._customers = read_sample(sample, model, self._name, options)

    def plan_one(
        self,
        contract: Contract,
        years: float,
        customer: str | None,
        dated: bool,
        changes: Mapping[str, Any],
    ) -> Planned:
        checks.between("--years", checks.positive("--years", years), 0, planning.MAX_YEARS)
        if customer:
            if customer.strip().casefold() not in self._customers.values():
                raise InputError(f'--customer: the sample has no truck of "{customer}"')
            self._customers[contract.vin] = customer.strip().casefold()
        terms = self._terms([contract])._replace(years=np.array([years], float))
        (result,) = self._results([contract], terms, self._actual([contract], [], changes))
        result = {key: value for key, value in result.items() if key not in _IDENTITY}
        if not dated:
            result["replacement_dates"] = result["replacement_stops"] = None
        age, yearly = planning.life_cycle_optimum(terms) or (None, None)
        result["pays_from_years"] = planning.pays_from_years(terms, curve_years(years))
        result["life_cycle_years"], result["life_cycle_cost_per_year"] = age, yearly
        return Planned(self._about() | result, terms)

    def plan_file(
        self,
        path: Path,
        contracts: Sequence[Contract],
        real: Sequence[Contract],
        changes: Mapping[str, Any],
    ) -> Planned:
        if self._sample:
            self._customers |= read_customers(path, self._options)
        terms = self._terms(contracts)
        results = self._results(contracts, terms, self._actual(contracts, real, changes))
        totals = {key: sum(result[key] for result in results) for key in _TOTALS}
        wrong = [result["actual_use"] for result in results if result["actual_use"]]
        keys = wrong[0] if wrong else ()
        totals["actual_use"] = {key: sum(own[key] for own in wrong) for key in keys} or None
        return Planned(self._about() | {"contracts": results, "total": totals}, terms)

    def _about(self) -> _Result:
        if self._sample is None:
            return {"component": self._name, "method": "contract", "sample": None}
        fits = fit_sample(self.model, self._sample)
        if weak := [name for name, fit in fits.items() if fit.adjusted_r2 < _WEAK_R2]:
            warn(f"contract data explain less than half of the spread in {', '.join(weak)}")
        sample = {name: fit._asdict() for name, fit in fits.items()}
        return {"component": self._name, "method": "sample", "sample": sample}

    def _terms(self, contracts: Sequence[Contract]) -> ContractTerms:
        lives = None
        if self._sample:
            use = estimate_use(self.model, self._sample, contracts, self._customers)
            lives = lives_from_use(self.model, contracts, use, self._name)
        else:
            self._warn_of_unknown_labels(contracts)
        return planning.contract_terms(self.model, contracts, self._name, self._steps, lives)

    def _warn_of_unknown_labels(self, contracts: Sequence[Contract]) -> None:
        effects = self._part.contract_model.effects if self._part.contract_model else ()
        known = sorted({clean_label(name) for effect in effects for name in effect.application})
        others = sorted({contract.application for contract in contracts} - {"general", *known})
        if known and others:
            warn(
                f"application {', '.join(others[:5])} counts as general; "
                f"the model has effects for {', '.join(known)}"
            )

    def _actual(
        self, contracts: Sequence[Contract], real: Sequence[Contract], changes: Mapping[str, Any]
    ) -> ContractTerms | None:
        """The terms under the real use: the truck's row in `real`, then the flags' changes."""
        changes = {name: value for name, value in changes.items() if value is not None}
        if not (real or changes):
            return None
        checks.between("--actual-km-per-year", changes.get("km_per_year", 0), 0, 1e6)
        by_vin, by_start = {c.vin: c for c in real}, {(c.vin, c.start): c for c in real}
        if unknown := by_vin.keys() - {contract.vin for contract in contracts}:
            warn(f"--actual: {len(unknown):,} trucks have no contract, such as {min(unknown)}")
        used = (by_start.get((c.vin, c.start)) or by_vin.get(c.vin, c) for c in contracts)
        return self._terms([msgspec.structs.replace(contract, **changes) for contract in used])

    def _results(
        self, contracts: Sequence[Contract], terms: ContractTerms, actual: ContractTerms | None
    ) -> list[_Result]:
        plans = planning.plan_contracts(terms)
        if (plans.replacements == MAX_REPLACEMENTS).any():
            warn(f"a plan has {MAX_REPLACEMENTS} replacements at most, and more might pay")
        failure_costs = self._part.failure_cost(0), self._part.failure_cost(1)
        columns: dict[str, Any] = {
            "replacements": plans.replacements,
            "costs": plans.costs,
            "expected_cost": plans.expected_cost,
            "run_to_failure_cost": plans.run_to_failure_cost,
            "saving": plans.saving,
            "availability_price": planning.availability_price(terms, *failure_costs),
            "years": terms.years,
        }
        wrong = {}
        if actual:
            use = planning.wrongly_declared(terms, actual.lives)
            wrong = use._asdict() | {"saving_lost": use.saving_lost}
            wrong["extra_cost"] = use.cost - plans.expected_cost
        results = []
        for row, contract in enumerate(contracts):
            own = {key: values[row].tolist() for key, values in columns.items()}
            count, years = own["replacements"], own["years"]
            own["replacement_years"] = [years * (k + 1) / (count + 1) for k in range(count)]
            own["replacement_dates"] = planning.replacement_dates(contract.start, years, count)
            own["replacement_stops"] = planning.replacement_stops(contract, years, count)
            own["actual_use"] = {key: values[row].item() for key, values in wrong.items()} or None
            whose = {key: getattr(contract, key) for key in _IDENTITY}
            results.append(whose | own)
        return results
