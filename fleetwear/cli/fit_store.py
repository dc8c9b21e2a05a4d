"""`fleetwear fit DIR`: a model from the store's own lives."""

from pathlib import Path
from typing import Any

from decision.fitting.fleet import FleetFit, Parameter
from decision.fitting.fleet_lives import CENSORED
from fleetwear.cli.fit_output import number, shown, warn_all
from fleetwear.cli.fit_plots import plot_fleet
from fleetwear.cli.output import print_json, print_table, say
from fleetwear.report.source import Source
from schemas.model_file import dump_model, load_model
from streams.refit import Refit, refit
from streams.store.store import Store

_SHOWN_CHANGES = 30
_LABELS = {"hazard_ratio": "hazard ratio", "region": "corrosion factor"}


def run_store(
    location: str,
    model_file: Path | None,
    components: list[str],
    confidence: float,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    store = Store.open(location)
    model = load_model(model_file) if model_file else store.read_model()
    result = refit(store, model, components, confidence)
    simulated = Source(store).simulated
    warn_all(result.fit.warnings)
    if plot:
        plot_fleet(plot, result.fit, model)
    if out:
        data = "simulated lives" if simulated else "a fleet's lives"
        out.parent.mkdir(parents=True, exist_ok=True)
        header = f"# Fitted to {data} by `fleetwear fit`. All else is as in the model before.\n"
        out.write_text(header + dump_model(result.fit.model), "utf-8")
    if as_json:
        print_json(
            {
                "simulated": simulated,
                "components": _counts(result.fit),
                "parameters": [_parameter(parameter) for parameter in result.fit.parameters],
                "confidence": confidence,
                "decisions_compared": result.compared,
                "changes": [change._asdict() for change in result.changes],
                "model_file": out,
                "warnings": result.fit.warnings,
            }
        )
        return
    for name, counts in _counts(result.fit).items():
        lives = f"{counts['lives']:,} {'simulated ' * simulated}lives"
        say(f"{name}: {lives}, {counts['failures']:,} failures.")
    say()
    _print(result, confidence)
    say(f"\nWrote {out}." if out else "\nAdd --out FILE to write the fitted model.")


def _counts(fit: FleetFit) -> dict[str, dict[str, int]]:
    return {
        name: {"lives": len(lives.ending), "failures": int((lives.ending != CENSORED).sum())}
        for name, lives in fit.lives.items()
    }


def _parameter(parameter: Parameter) -> dict[str, Any]:
    key, before, estimate, failures, note = parameter
    return {
        "kind": key.kind,
        "component": key.component or None,
        "name": key.name,
        "before": before,
        "value": estimate.value if estimate else before,
        "interval": estimate[1:] if estimate else None,
        "failures": failures,
        "kept_because": note or None,
    }


def _print(result: Refit, confidence: float) -> None:
    print_table(
        [
            "Component",
            "Parameter",
            "Before",
            f"Fitted ({confidence * 100:g}% interval)",
            "Failures",
        ],
        [
            (
                key.component,
                f"{key.name} {_LABELS.get(key.kind, key.kind)}",
                before,
                shown(estimate) if estimate else f"kept: {note}",
                round(failures),
            )
            for key, before, estimate, failures, note in result.fit.parameters
        ],
    )
    changes = result.changes
    say(f"\n{len(changes):,} of the {result.compared:,} decisions at the next stops would change.")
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
