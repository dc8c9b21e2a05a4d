"""Planning a fleet's contracts, against Monte Carlo with 30,000 runs a contract.

Both sides are compiled and use one core. A Monte Carlo run prices each plan from no replacement
to one more than the best, since no fewer would show which is best. It is favoured twice: it is
told that range, and it is handed the solver's choice of plan after a failure, which it would
otherwise have to simulate too. The solver is timed from the contracts on, for the whole fleet;
Monte Carlo is timed on a sample.
"""

from datetime import date

import numba
import numpy as np

from benchmarks.harness import Figure, best_of
from decision.arrays import Floats, Ints
from decision.calendar import add_months
from decision.planning.contract import ContractTerms, contract_terms, plan_contracts
from decision.planning.contract_solver import cost_tables
from schemas.inputs import Contract
from schemas.model_file import load_model

RUNS = 30_000


def run(quick: bool = False) -> list[Figure]:
    model, contracts = load_model(), _contracts(200 if quick else 7_805)
    terms = contract_terms(model, contracts)
    plans = plan_contracts(terms)
    assert len(np.unique(plans.expected_cost)) == len(contracts)

    rows = range(10 if quick else 200)
    trucks = [terms.take(np.array([row])) for row in rows]
    sample = [(t, choices(t), int(plans.replacements[row]) + 2) for row, t in enumerate(trucks)]
    rng = np.random.default_rng(0)

    def monte_carlo() -> list[list[tuple[float, float]]]:
        return [[simulate(t, chosen, n, rng) for n in range(count)] for t, chosen, count in sample]

    simulated = np.concatenate(monte_carlo())
    solved = np.concatenate([plans.costs[row][: sample[row][2]] for row in rows])
    misses = (simulated[:, 0] - solved) / simulated[:, 1]
    assert np.abs(misses).max() < 5 and abs(misses.mean()) < 5 / np.sqrt(len(misses))

    ours_s = best_of(5, lambda: plan_contracts(contract_terms(model, contracts)))
    theirs_s = best_of(3, monte_carlo) * len(contracts) / len(sample)
    return [
        Figure(
            f"plans for {len(contracts):,} different contracts, speed against Monte Carlo",
            theirs_s / ours_s,
            at_least=100,
            detail=f"{ours_s:.3f} s against {theirs_s:.1f} s, timed on {len(sample)} contracts; "
            f"their {len(misses)} costs agree within {np.abs(misses).max():.1f} standard errors",
        )
    ]


def choices(truck: ContractTerms) -> Ints:
    """One truck's best number of replacements, at equal steps of the time left."""
    ((_, tables),) = cost_tables(*truck, finer=8)
    return np.asarray(tables[0].argmin(axis=0))


def simulate(
    truck: ContractTerms, chosen: Ints, first: int, rng: np.random.Generator, runs: int = RUNS
) -> tuple[float, float]:
    """The mean cost of starting on `first` replacements, and its standard error.

    The truck's life must be one Weibull. After a failure the plan is the one in `chosen`.
    """
    lives, years, preventive, corrective = truck
    life = lives.shapes.item(), lives.scale_years.item()
    costs = _runs(*life, years.item(), preventive, corrective.item(), chosen, first, rng, runs)
    return float(costs.mean()), float(costs.std() / np.sqrt(runs))


@numba.njit(fastmath=True)
def _runs(
    shape: float,
    scale: float,
    years: float,
    preventive: float,
    corrective: float,
    chosen: Ints,
    first: int,
    rng: np.random.Generator,
    runs: int,
) -> Floats:
    costs = np.zeros(runs)
    for index in range(runs):
        left, planned = years, first
        while planned >= 0:
            life, due = scale * rng.standard_exponential() ** (1 / shape), left / (planned + 1)
            if life < due:
                costs[index] += corrective
                left -= life
                if planned:  # a plan of none runs to failure for good
                    planned = chosen[round(left / years * (len(chosen) - 1))]
            else:
                costs[index] += preventive * (planned > 0)
                left -= due
                planned -= 1
    return costs


def _contracts(count: int) -> list[Contract]:
    """Made-up contracts of 3 to 8 years. No two share a distance, so none can share a plan."""
    rng, start = np.random.default_rng(1), date(2025, 1, 1)
    applications = ["general"] * 8 + ["construction", "sea_container"]
    return [
        Contract(
            vin=f"T{number}",
            start=start,
            end=add_months(start, int(rng.integers(36, 97))),
            km_per_year=float(rng.uniform(60_000, 340_000)),
            application=applications[rng.integers(10)],
            operation="long_distance" if rng.random() < 0.6 else "regional",
            body="rigid" if rng.random() < 0.3 else "tractor",
            availability_share=float(rng.choice([0, 0.5, 1])),
        )
        for number in range(count)
    ]
