"""The output of `fleetwear fit FILE` for the families weibull, competing and mixture."""

from typing import Any

from decision.fitting.compound import NAMES
from decision.fitting.results import LifeFit
from fleetwear.cli.fit.output import counted, describe, shown, with_intervals
from fleetwear.cli.output import print_json, print_table, say
from fleetwear.plots.labels import number
from fleetwear.workflows.fit.lives import FittedLife

_TITLES = {"weibull": "Weibull", **NAMES}
_METHODS = {"ml": "maximum likelihood", "bayes": "Bayesian restoration"}
_ON_A_PLOT = {"weibull": "straight", "competing": "convex", "mixture": "S-shaped"}


def show_life(fitted: FittedLife, as_json: bool) -> None:
    fit, data, rivals, confidence = fitted.fit, fitted.data, fitted.comparison, fitted.confidence
    family = fit.family
    if as_json:
        comparison = [{"family": rival.family, **_quality(rival)} for rival in rivals]
        print_json(
            {
                "family": family,
                "method": fit.method,
                **_parameters(fit),
                **_quality(fit),
                **_summary(fitted),
                **counted(data),
                "confidence": confidence,
                "comparison": comparison,
                "warnings": fitted.warnings,
            }
        )
        return
    say(f"Fitted {_TITLES[family]} by {_METHODS[fit.method]}: {describe(data)}.")
    say(f"Ages are in the unit of {fitted.unit}, and intervals are {confidence * 100:g}%.\n")
    if family == "weibull":
        print_table(["Shape", "Scale"], [(shown(p.shape), shown(p.scale)) for p in fit.parts])
    else:
        rows = [
            (part.name or str(index + 1), shown(part.weight), shown(part.shape), shown(part.scale))
            for index, part in enumerate(fit.parts)
        ]
        print_table(["Part", "Share", "Shape", "Scale"], rows)
    b10, median, mean = map(number, _summary(fitted).values())
    say(f"\n10% fail by {b10} and half by {median}; the mean life is {mean}.")
    say(f"Log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}.\n")
    print_table(
        ["Family", "AIC", "On a Weibull plot", ""],
        [
            (r.family, f"{r.aic:.2f}", _ON_A_PLOT[r.family], "" if r.supported else "not supported")
            for r in rivals
        ],
        f"By maximum likelihood{', without the causes' if data.causes else ''}; lower is better:",
    )


def _parameters(fit: LifeFit) -> dict[str, Any]:
    if fit.family == "weibull":
        return with_intervals(shape=fit.parts[0].shape, scale=fit.parts[0].scale)
    parts = [
        {"name": p.name, **with_intervals(weight=p.weight, shape=p.shape, scale=p.scale)}
        for p in fit.parts
    ]
    return {"parts": parts}


def _quality(fit: LifeFit) -> dict[str, Any]:
    return {"log_likelihood": fit.log_likelihood, "aic": fit.aic, "supported": fit.supported}


def _summary(fitted: FittedLife) -> dict[str, float]:
    return {
        "b10_life": fitted.b10_life,
        "median_life": fitted.median_life,
        "mean_life": fitted.mean_life,
    }
