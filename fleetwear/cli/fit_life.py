"""`fleetwear fit FILE` for the families weibull, competing and mixture."""

from pathlib import Path
from typing import Any

from decision.fitting.compound import NAMES
from decision.fitting.families import Method, compare_families, fit_life
from decision.fitting.restoration import Prior
from decision.fitting.results import Family, LifeFit
from fleetwear.cli.fit_output import counted, describe, number, shown, warn_all, with_intervals
from fleetwear.cli.fit_plots import plot_life
from fleetwear.cli.fit_table import FileLives
from fleetwear.cli.output import print_json, print_table, say
from schemas.errors import InputError

_TITLES = {"weibull": "Weibull", **NAMES}
_METHODS = {"ml": "maximum likelihood", "bayes": "Bayesian restoration"}
_ON_A_PLOT = {"weibull": "straight", "competing": "convex", "mixture": "S-shaped"}
# Smaller gaps often arise by chance, since a mixture can bend to fit a few failures.
_CLEAR_AIC_GAP = 6.0


def parse_prior(shape: str | None, scale: str | None) -> Prior | None:
    ranges = {}
    for name, text in (("shape", shape), ("scale", scale)):
        if text is not None:
            try:
                low, high = map(float, text.split(","))
            except ValueError:
                raise InputError(f'--prior-{name} "{text}" is not of the form LOW,HIGH') from None
            ranges[name] = (low, high)
    return Prior(**ranges) if ranges else None


def run_life(
    lives: FileLives,
    family: Family,
    method: Method,
    prior: Prior | None,
    seed: int,
    confidence: float,
    plot: Path | None,
    as_json: bool,
) -> None:
    data = lives.data
    fit = fit_life(data, family, method, confidence, prior, seed)
    rivals = compare_families(data, confidence)
    warnings = list(fit.warnings)
    if fit.method == "bayes" and method == "auto" and prior is None:
        warnings.append(
            f"with {data.censored_share:.0%} censored this is Bayesian restoration, under the "
            "default prior; --method ml gives maximum likelihood"
        )
    for own in (rival for rival in rivals if rival.family == family):
        if (gap := own.aic - rivals[0].aic) > _CLEAR_AIC_GAP:
            warnings.append(f"--family {rivals[0].family} fits better, by {gap:.1f} in AIC")
    warn_all(warnings)
    if plot:
        plot_life(plot, data, fit, rivals, lives.unit)
    if as_json:
        comparison = [{"family": rival.family, **_quality(rival)} for rival in rivals]
        print_json(
            {
                "family": family,
                "method": fit.method,
                **_parameters(fit),
                **_quality(fit),
                **_summary(fit),
                **counted(data),
                "confidence": confidence,
                "comparison": comparison,
                "warnings": warnings,
            }
        )
        return
    say(f"Fitted {_TITLES[family]} by {_METHODS[fit.method]}: {describe(data)}.")
    say(f"Ages are in the unit of {lives.unit}, and intervals are {confidence * 100:g}%.\n")
    if family == "weibull":
        print_table(["Shape", "Scale"], [(shown(p.shape), shown(p.scale)) for p in fit.parts])
    else:
        rows = [
            (part.name or str(index + 1), shown(part.weight), shown(part.shape), shown(part.scale))
            for index, part in enumerate(fit.parts)
        ]
        print_table(["Part", "Share", "Shape", "Scale"], rows)
    b10, median, mean = map(number, _summary(fit).values())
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


def _summary(fit: LifeFit) -> dict[str, float]:
    b10, median = fit.life.quantile([0.1, 0.5]).tolist()
    return {"b10_life": b10, "median_life": median, "mean_life": fit.life.mean()}
