"""The output of `fleetwear fit DIR`."""

import shlex
from pathlib import Path
from typing import Any

from fleetwear.cli.fit.output import shown
from fleetwear.cli.fit.signals import print_signals, signal_json
from fleetwear.cli.output import print_json, print_table, say
from fleetwear.plots.labels import number
from fleetwear.workflows.fit.store import FittedModel, FittedParameter

_SHOWN_CHANGES = 30
_LABELS = {"hazard_ratio": "hazard ratio", "region": "corrosion factor"}


def show_model(fitted: FittedModel, store: str, out: Path | None, as_json: bool) -> None:
    """`out` is where the model was written, if anywhere."""
    if as_json:
        print_json(
            {
                "simulated": fitted.simulated,
                "components": {name: own._asdict() for name, own in fitted.components.items()},
                "parameters": [_parameter(parameter) for parameter in fitted.parameters],
                "signals": [signal_json(finding) for finding in fitted.signals],
                "monthly_cv": fitted.model.climate.monthly_cv,
                "needs_rebuild": fitted.needs_rebuild,
                "confidence": fitted.confidence,
                "decisions_compared": fitted.decisions_compared,
                "changes": [change._asdict() for change in fitted.changes],
                "model_file": out,
                "warnings": fitted.warnings,
            }
        )
        return
    for name, (lives, failures) in fitted.components.items():
        say(f"{name}: {lives:,} {'simulated ' * fitted.simulated}lives, {failures:,} failures.")
    say()
    _print_parameters(fitted)
    if fitted.model.climate.monthly_cv != fitted.model_before.climate.monthly_cv:
        say("\nThe fitted lives hold the unseen weather, so monthly_cv becomes 0.")
    print_signals(fitted.signals, fitted.model, fitted.confidence)
    _print_changes(fitted)
    say(f"\nWrote {out}." if out else "\nAdd --out FILE to write the fitted model.")
    if out and fitted.needs_rebuild:
        command = shlex.join(["fleetwear", "rebuild", store, "--model", str(out)])
        say(f"Its signals or regions are new to the store, so the next step is `{command}`.")


def _parameter(parameter: FittedParameter) -> dict[str, Any]:
    estimate = parameter.estimate
    return {
        "kind": parameter.kind,
        "component": parameter.component,
        "name": parameter.name,
        "before": parameter.before,
        "value": estimate.value if estimate else parameter.before,
        "interval": estimate[1:] if estimate else None,
        "failures": parameter.failures,
        "kept_because": parameter.kept_because,
    }


def _print_parameters(fitted: FittedModel) -> None:
    print_table(
        [
            "Component",
            "Parameter",
            "Before",
            f"Fitted ({fitted.confidence * 100:g}% interval)",
            "Failures",
        ],
        [
            (
                p.component,
                f"{p.name} {_LABELS.get(p.kind, p.kind)}",
                p.before,
                shown(p.estimate) if p.estimate else f"kept: {p.kept_because}",
                round(p.failures),
            )
            for p in fitted.parameters
        ],
    )


def _print_changes(fitted: FittedModel) -> None:
    changes, compared = fitted.changes, fitted.decisions_compared
    say(f"\n{len(changes):,} of the {compared:,} decisions at the next stops would change.")
    if changes:
        print_table(
            ["Stop", "Truck", "Dealer", "Component", "Was", "Becomes", "Age", "Threshold"],
            [
                (
                    *(c.stop_date, c.vin, c.dealer, c.component),
                    c.action_before + " (issued)" * c.issued,
                    *(c.action, number(c.age), number(c.threshold)),
                )
                for c in changes[:_SHOWN_CHANGES]
            ],
        )
    if len(changes) > _SHOWN_CHANGES:
        say(f"And {len(changes) - _SHOWN_CHANGES:,} more; --json lists them all.")
