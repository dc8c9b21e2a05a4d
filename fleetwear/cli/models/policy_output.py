"""`fleetwear policy` as text and as JSON."""

import math
from collections.abc import Mapping, Sequence

from fleetwear.cli.output import print_json, print_table, say
from fleetwear.workflows.policy import PolicyStudy


def print_as_json(study: PolicyStudy) -> None:
    problem, policy = study.problem, study.policy
    result: dict[str, object] = {
        "component": study.component,
        "mode": study.mode,
        "unit": study.unit,
        "ages": {mode.name: mode.age for mode in problem.modes},
        "bands": dict(problem.bands),
        "method": study.method,
        "setup_cost": study.setup_cost,
        "parts": study.parts,
        "preventive_cost": problem.preventive_cost,
        "corrective_cost": problem.corrective_cost,
        "action": policy.action,
        "cost_wait": policy.cost_wait,
        "cost_replace": policy.cost_replace,
        "expected_cost": policy.expected_cost,
        "run_to_failure_cost": policy.run_to_failure_cost,
        "saving": policy.saving,
        "failure_probability": policy.failure_probability,
        "stop_months": policy.stop_months,
        "thresholds": policy.thresholds,
    }
    if study.bias:
        result["bias"] = _bias_rows(study)
    if study.scenarios:
        result["scenarios"] = {
            "action": study.scenarios[0].action,
            "expected_cost": study.scenarios[0].expected_cost,
            "policies": [choice._asdict() for choice in study.scenarios],
        }
    if study.life_cycle:
        result["life_cycle"] = study.life_cycle._asdict()
    if study.sensitivity:
        result["sensitivity"] = {
            name: [point._asdict() for point in points]
            for name, points in study.sensitivity.items()
        }
    print_json(result)


def print_as_text(study: PolicyStudy) -> None:
    _print_policy(study)
    if study.bias:
        _table("If wear really runs this many times as fast", _bias_rows(study))
    if study.scenarios:
        best, rows = study.scenarios[0], [choice._asdict() for choice in study.scenarios]
        _table("Each scenario's policy, averaged over all scenarios", rows)
        say(f"Best over the scenarios: {best.action}, at {best.expected_cost:,.1f}")
    if cycle := study.life_cycle:
        never = f"{cycle.run_to_failure_per_year:,.1f} a year"
        if math.isnan(cycle.age):
            say(f"\nWith no contract end, run to failure, at {never}.")
        else:
            say(
                f"\nWith no contract end, replace at age {cycle.age:,.1f} "
                f"({cycle.years:.2f} years), at {cycle.cost_per_year:,.1f} a year. "
                f"Running to failure costs {never}."
            )
        if not math.isnan(cycle.policy_per_year):
            say(
                "With its stops, and any weather and signals, the policy costs "
                f"{cycle.policy_per_year:,.1f} a year."
            )
    for name, points in study.sensitivity.items():
        _table(f"Sensitivity to {name}", [point._asdict() for point in points])


def _print_policy(study: PolicyStudy) -> None:
    problem, policy = study.problem, study.policy
    ages = ", ".join(f"{mode.name} age {mode.age:,.6g}" for mode in problem.modes)
    ages += "".join(f", {signal} in band {band}" for signal, band in problem.bands.items())
    share = policy.saving / (policy.run_to_failure_cost or 1)
    say(f"{study.component}, {ages}: {policy.action}")
    say(f"Chance of failing before the next stop: {policy.failure_probability:.1%}\n")
    costs = {
        "wait now": policy.cost_wait,
        "replace now": policy.cost_replace,
        "run to failure": policy.run_to_failure_cost,
        f"saving ({share:.1%})": policy.saving,
    }
    print_table(["To the contract's end", "Cost"], [(k, f"{v:,.1f}") for k, v in costs.items()])
    if study.setup_cost and study.parts > 1:
        say(
            f"{study.parts} parts share a set-up cost of {study.setup_cost:,.6g}, so replacing is "
            f"priced at {problem.preventive_cost:,.1f}. At a stop they are decided together."
        )
    if problem.call_in_price is not None and problem.signals:
        say(f"Where it pays, a new warning calls the truck in, for {problem.call_in_price:,.1f}.")
    say()
    print_table(
        ["Stop at month", f"Replace from {study.mode} age ({study.unit})"],
        [
            (month, "-" if math.isnan(age) else f"{age:,.1f}")
            for month, age in zip(policy.stop_months, policy.thresholds, strict=True)
        ],
    )
    if problem.signals:
        say("These hold while the signals stay in their present bands.")
    if any(map(math.isnan, policy.thresholds)):
        say("A dash: replacing pays at no age that a part is likely to reach.")


def _bias_rows(study: PolicyStudy) -> list[dict[str, float]]:
    return [{**each._asdict(), "regret": each.regret} for each in study.bias]


def _table(title: str, rows: Sequence[Mapping[str, float]]) -> None:
    say()
    cells = [[f"{x:,.1f}" if i else f"{x:,.6g}" for i, x in enumerate(r.values())] for r in rows]
    print_table([key.replace("_", " ").capitalize() for key in rows[0]], cells, title)
