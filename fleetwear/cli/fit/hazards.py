"""The output of `fleetwear fit FILE --family ph`."""

from typing import Any

from decision.fitting.baseline import Baseline
from decision.fitting.hazards import OUTLYING_DEVIANCE, CoxModel, HazardsFit
from fleetwear.cli.fit.output import counted, describe, shown, with_intervals
from fleetwear.cli.output import print_json, print_table, say
from fleetwear.plots.labels import number, per
from fleetwear.workflows.fit.hazards import FittedHazards


def show_hazards(fitted: FittedHazards, as_json: bool) -> None:
    fit, data, confidence = fitted.fit, fitted.data, fitted.confidence
    if not as_json:
        say(f"Proportional hazards: {describe(data)}. Intervals are {confidence * 100:g}%.")
        _print(fit, fitted.unit)
        return
    final = {
        **_model(fit.final),
        "steps": [step._asdict() for step in fit.steps],
        "stratified": fit.stratified,
        "reference": fit.reference,
        "baselines": [_baseline(baseline) for baseline in fit.baselines],
        "deviance_outliers": fit.outliers,
    }
    print_json(
        {
            "family": "ph",
            **_model(fit.full),
            **counted(data),
            "confidence": confidence,
            "screening": fit.screening,
            "selected": _model(fit.selected),
            "final": final,
            "warnings": fit.warnings,
        }
    )


def _model(model: CoxModel) -> dict[str, Any]:
    effects = model.effects.items()
    return {
        "coefficients": {name: effect.coefficient.value for name, effect in effects},
        "intervals": {name: effect.coefficient[1:] for name, effect in effects},
        "hazard_ratios": {name: effect.hazard_ratio().value for name, effect in effects},
        "p_values": {name: effect.p_value for name, effect in effects},
        "proportionality": {name: effect.proportional_p_value for name, effect in effects},
        "log_likelihood": model.log_likelihood,
        "aic": model.aic,
    }


def _baseline(baseline: Baseline) -> dict[str, Any]:
    part = baseline.weibull
    return {
        "stratum": baseline.stratum or None,
        **(with_intervals(shape=part.shape, scale=part.scale) if part else {}),
        "largest_gap": baseline.largest_gap,
    }


def _print(fit: HazardsFit, unit: str) -> None:
    _print_model("With every covariate", fit.full, fit.screening)
    say(f"\nSelected by significance and AIC: {', '.join(fit.selected.effects) or 'none'}.")
    for step in fit.steps:
        say(f"The effect of {step.covariate} changes with age: it gets a step after {step.age:g}.")
    for name in fit.stratified:
        say(f"The effect of {name} changes with age: each of its values gets its own baseline.")
    if fit.final.effects:
        _print_model("The final model", fit.final, {})
    steps = {step.name for step in fit.steps}
    at = ", ".join(f"{n} = {number(x)}" for n, x in fit.reference.items() if n not in steps)
    print_table(
        ["Stratum", "Shape", "Scale", "Largest gap to the non-parametric survival"],
        [
            (b.stratum or "all", shown(b.weibull.shape), shown(b.weibull.scale), b.largest_gap)
            for b in fit.baselines
            if b.weibull
        ],
        f"\nWeibull baseline in the unit of {unit}{f', at {at}' if at else ''}:",
    )
    total = len(fit.deviance_residuals)
    say(f"\nDeviance residuals beyond {OUTLYING_DEVIANCE:g}: {fit.outliers:,} of {total:,}.")


def _print_model(title: str, model: CoxModel, alone: dict[str, float]) -> None:
    rows = [
        [name, f"{e.coefficient.value:.5g}", shown(e.hazard_ratio(e.per)) + per(e)]
        + [
            f"{p:.2g}"
            for p in (e.p_value, e.proportional_p_value, alone.get(name))
            if p is not None
        ]
        for name, e in model.effects.items()
    ]
    headers = ["Covariate", "Coefficient", "Hazard ratio", "p", "p proportional", "p alone"]
    print_table(headers[: len(rows[0])], rows, f"\n{title} (AIC {model.aic:.2f}):")
