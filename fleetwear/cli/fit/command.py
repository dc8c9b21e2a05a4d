"""`fleetwear fit`: the flags, and which kind of fit they ask for."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import warn
from replay.readers.options import ReadOptions
from schemas.errors import InputError

_FILE, _STORE, _FRACTION = "From a file", "From a store", "From a failed fraction"


def _flag(panel: str, metavar: str | None, summary: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=summary, rich_help_panel=panel)


@with_reading_flags
def command(
    source: Annotated[
        str | None, typer.Argument(metavar="FILE|DIR", help="A table of lives, or a store.")
    ] = None,
    time: Annotated[
        str | None, _flag(_FILE, "COL", "The age at failure, or when last seen working.")
    ] = None,
    event: Annotated[
        str | None, _flag(_FILE, "COL", "Whether it failed: 1 or 0, Failure or Censored, ...")
    ] = None,
    failure: Annotated[
        str | None, _flag(_FILE, "A,B", "The event values that are failures; the rest censor.")
    ] = None,
    count: Annotated[str | None, _flag(_FILE, "COL", "How many parts the row stands for.")] = None,
    entry: Annotated[str | None, _flag(_FILE, "COL", "The age when watching began.")] = None,
    cause: Annotated[str | None, _flag(_FILE, "COL", "The failure's mode, where known.")] = None,
    family: Annotated[
        Literal["weibull", "competing", "mixture", "ph"] | None,
        _flag(_FILE, None, "By default weibull; competing with --cause; ph with --covariates."),
    ] = None,
    method: Annotated[
        Literal["auto", "ml", "bayes"] | None,
        _flag(_FILE, None, "For competing and mixture; auto is bayes above 70% censoring."),
    ] = None,
    prior_shape: Annotated[
        str | None, _flag(_FILE, "LOW,HIGH", "For bayes: a 95% range for the shapes.")
    ] = None,
    prior_scale: Annotated[
        str | None, _flag(_FILE, "LOW,HIGH", "For bayes: a 95% range for the scales.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For bayes.", rich_help_panel=_FILE)] = 0,
    covariates: Annotated[
        str | None, _flag(_FILE, "A,B", "For ph: columns of numbers or of categories.")
    ] = None,
    strata: Annotated[
        str | None, _flag(_FILE, "A,B", "For ph: columns whose values each get a baseline.")
    ] = None,
    mend: Annotated[
        Literal["auto", "step", "strata", "none"] | None,
        _flag(_FILE, None, "For ph: what to do with an effect that changes with age."),
    ] = None,
    out: Annotated[Path | None, _flag(_STORE, "FILE", "Write the fitted model file here.")] = None,
    component: Annotated[
        list[str] | None, _flag(_STORE, "NAME", "Fit only this component. Repeatable.")
    ] = None,
    model: Annotated[
        Path | None, _flag(_STORE, "FILE", "Start from this model, in place of the store's own.")
    ] = None,
    signals: Annotated[
        str | None, _flag(_STORE, "A,B", "Try these readings in the hazard, or all.")
    ] = None,
    failed_fraction: Annotated[
        float | None, _flag(_FRACTION, "SHARE", "The share of parts that failed by --age.")
    ] = None,
    failed: Annotated[int | None, _flag(_FRACTION, "N", "Or the number that failed.")] = None,
    population: Annotated[int | None, _flag(_FRACTION, "N", "Out of this many.")] = None,
    failed_otherwise: Annotated[
        int | None, _flag(_FRACTION, "N", "Those that failed in other ways.")
    ] = None,
    age: Annotated[float | None, _flag(_FRACTION, "X", "The age, in any unit.")] = None,
    shape: Annotated[float | None, _flag(_FRACTION, "B", "The known Weibull shape.")] = None,
    reference_scale: Annotated[
        float | None, _flag(_FRACTION, "S", "Also give the ageing factor against this scale.")
    ] = None,
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Fit life models to a table of failures, to a store, or to a failed fraction."""
    from fleetwear.workflows.arguments import is_store, refuse

    bayes = {"method": method, "prior-shape": prior_shape, "prior-scale": prior_scale}
    hazards = {"covariates": covariates, "strata": strata, "mend": mend}
    columns = {"time": time, "event": event, "count": count, "entry": entry, "cause": cause}
    for_file = {**columns, "failure": failure, "family": family, **bayes, **hazards}
    for_store = {"out": out, "component": component or None, "model": model, "signals": signals}
    counts = {"failed": failed, "population": population, "failed-otherwise": failed_otherwise}
    known = {"failed-fraction": failed_fraction, "age": age, "shape": shape}
    for_fraction = {**known, **counts, "reference-scale": reference_scale}

    if source is None:
        from fleetwear.cli.fit.fraction import show_scale
        from fleetwear.workflows.fit.fraction import fit_failed_fraction

        if all(value is None for value in for_fraction.values()):
            raise InputError("name a file of lives or a store, or give --failed-fraction")
        refuse({**for_file, **for_store, "plot": plot}, "a failed fraction")
        if age is None or shape is None:
            raise InputError("a failed fraction needs --age and --shape")
        scale = fit_failed_fraction(
            age=age,
            shape=shape,
            failed_fraction=failed_fraction,
            failed=failed,
            population=population,
            failed_otherwise=failed_otherwise,
            reference_scale=reference_scale,
            confidence=confidence,
        )
        show_scale(scale, as_json)
    elif is_store(source):
        from fleetwear.cli.fit.store import show_model
        from fleetwear.plots.refit import plot_refit
        from fleetwear.workflows.fit.store import refit_model

        refuse({**for_file, **for_fraction}, "a store")
        if signals is not None and not _names(signals):
            raise InputError("--signals needs the names of readings, or all")
        refitted = refit_model(
            source,
            component=component or (),
            model=model,
            confidence=confidence,
            signals=_names(signals),
        )
        for warning in refitted.warnings:
            warn(warning)
        if plot:
            plot_refit(refitted, plot)
        if out:
            refitted.write_model(out)
        show_model(refitted, source, out, as_json)
    elif family == "ph" or (family is None and covariates):
        from fleetwear.cli.fit.hazards import show_hazards
        from fleetwear.plots.fit import plot_hazards
        from fleetwear.workflows.fit.hazards import fit_hazards_from_table

        refuse({**for_store, **for_fraction}, "a file of lives")
        refuse({**bayes, "cause": cause}, "--family ph")
        effects = fit_hazards_from_table(
            source,
            time=time,
            event=event,
            failure=_names(failure),
            count=count,
            entry=entry,
            covariates=_names(covariates),
            strata=_names(strata),
            mend=mend or "auto",
            confidence=confidence,
            options=reading,
        )
        if plot:
            plot_hazards(effects, plot)
        show_hazards(effects, as_json)
    else:
        from fleetwear.cli.fit.life import show_life
        from fleetwear.plots.fit import plot_life
        from fleetwear.workflows.fit.lives import default_family, fit_life_from_table

        refuse({**for_store, **for_fraction}, "a file of lives")
        refuse(hazards, f"--family {family or default_family(cause)}")
        life = fit_life_from_table(
            source,
            time=time,
            event=event,
            failure=_names(failure),
            count=count,
            entry=entry,
            cause=cause,
            family=family,
            method=method or "auto",
            prior_shape=_range("--prior-shape", prior_shape),
            prior_scale=_range("--prior-scale", prior_scale),
            seed=seed,
            confidence=confidence,
            options=reading,
        )
        if plot:
            plot_life(life, plot)
        show_life(life, as_json)


def _range(flag: str, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise InputError(f'{flag} "{text}" is not of the form LOW,HIGH') from None
    return low, high


def _names(text: str | None) -> list[str]:
    return list(filter(None, (name.strip() for name in (text or "").split(","))))
