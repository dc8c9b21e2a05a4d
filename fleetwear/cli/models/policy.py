"""`fleetwear policy`: replace or wait, for one truck."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from fleetwear.cli.options import ComponentName, JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import warn
from fleetwear.cli.parameters import named_numbers, number, number_list
from schemas.errors import InputError
from schemas.limits import MAX_CONTRACT_MONTHS


def _study(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="Studies")


def command(
    months: Annotated[float, typer.Option(help="Months left of the contract, up to 240.")] = 72,
    mix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SHARES",
            help="Shares of time by region: wet=0.5,average=0.5. For a mix that changes, repeat "
            "it with the months that each lasts: --mix wet=1@36 --mix dry=1.",
        ),
    ] = None,
    start_month: Annotated[
        float, typer.Option(help="The calendar month now: 1 is 1 January, 7.5 is mid-July.")
    ] = 1,
    interval: Annotated[int, typer.Option(help="Months between service stops.")] = 6,
    age: Annotated[
        str, typer.Option(help="The part's age now, or its ages: corrosion=40,electrical=9000.")
    ] = "0",
    rate: Annotated[
        str | None,
        typer.Option(help="Growth a month of ages that are not corrosion: electrical=300."),
    ] = None,
    application: Annotated[str, typer.Option(help="The work, which sets the hazard ratio.")] = (
        "general"
    ),
    availability_share: Annotated[
        float, typer.Option(help="The share of downtime that the contract covers.")
    ] = 1.0,
    southern: Annotated[bool, typer.Option("--southern", help="South of the equator.")] = False,
    band: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL=BAND", help="A signal's present band. A new part's is 0."),
    ] = None,
    reading: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL=VALUE", help="A signal's value, in the place of its band."),
    ] = None,
    parts: Annotated[
        int | None,
        typer.Option(help="How many parts share a stop's set-up cost; by default all the model's."),
    ] = None,
    method: Annotated[
        str,
        typer.Option(help="monthly, or thesis: the source's recursion, which predicts too little."),
    ] = "monthly",
    observed_cv: Annotated[
        float | None, _study("--observed-cv", "Uncertainty of observed corrosion, as a cv.")
    ] = None,
    months_in_service: Annotated[
        float | None, _study("--months-in-service", "By default, what the age takes at this mix.")
    ] = None,
    bias: Annotated[
        list[str] | None,
        _study("--bias", "True costs if corrosion runs K times as fast: 0.8,1.25.", "K,..."),
    ] = None,
    scenarios: Annotated[
        str | None,
        _study("--scenarios", "The best decision over several K: 0.8=0.3,1.25=0.7.", "K=P,..."),
    ] = None,
    life_cycle: Annotated[
        bool, _study("--life-cycle", "The best age if the contract never ended.")
    ] = False,
    sensitivity: Annotated[
        list[str] | None,
        _study(
            "--sensitivity",
            "Vary shape, scale, months, mix, mix.REGION, start_month, hazard_ratio, "
            "availability_share, or all; over given values with shape=2,3,4.",
            "NAME",
        ),
    ] = None,
    component: ComponentName = None,
    model_file: ModelFile = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Replace or wait? One truck's costs to its contract's end, and its threshold at each stop."""
    from fleetwear.cli.models.policy_output import print_as_json, print_as_text
    from fleetwear.plots.policy import plot_policy
    from fleetwear.workflows.policy import study_policy
    from schemas.model_file import load_model

    model = load_model(model_file)
    lead_mode = model.component(component)[1].lead_mode
    study = study_policy(
        model,
        months=months,
        mix=_monthly_mixes(mix or []),
        component=component,
        start_month=start_month,
        interval_months=interval,
        ages=_by_mode("--age", age, lead_mode),
        rates=_by_mode("--rate", rate, lead_mode) if rate else None,
        application=application,
        availability_share=availability_share,
        southern=southern,
        observed_cv=observed_cv,
        months_in_service=months_in_service,
        bands=_bands(band or []),
        readings=named_numbers("--reading", reading or [], signed=True),
        parts=parts,
        method=method,
        scenarios=_chances(scenarios) if scenarios else None,
        bias=[factor for text in bias or [] for factor in number_list("--bias", text)],
        life_cycle=life_cycle,
        sensitivity={
            parameter: number_list("--sensitivity", values) if values else None
            for parameter, _, values in (text.partition("=") for text in sensitivity or [])
        },
        warn=warn,
    )
    if plot:
        plot_policy(plot, study)
    if as_json:
        print_as_json(study)
    else:
        print_as_text(study)


def _bands(texts: Sequence[str]) -> dict[str, int]:
    bands = named_numbers("--band", texts)
    for name, band in bands.items():
        if not band.is_integer():
            raise InputError(f"--band {name}: {band:g} is not a whole number; is it a --reading?")
    return {name: int(band) for name, band in bands.items()}


def _chances(text: str) -> dict[float, float]:
    """FACTOR=PROBABILITY,... The probabilities of 1 and 1.0 add up."""
    chances: dict[float, float] = {}
    for name, chance in named_numbers("--scenarios", [text]).items():
        factor = number("--scenarios", name)
        chances[factor] = chances.get(factor, 0.0) + chance
    return chances


def _by_mode(flag: str, text: str, lead_mode: str) -> dict[str, float]:
    """MODE=NUMBER,... A number on its own belongs to the lead mode."""
    return named_numbers(flag, [text]) if "=" in text else {lead_mode: number(flag, text)}


def _monthly_mixes(texts: Sequence[str]) -> list[dict[str, float]]:
    monthly: list[dict[str, float]] = []
    for index, text in enumerate(texts, start=1):
        shares, _, count = text.partition("@")
        if not count and index < len(texts):
            raise InputError(f'--mix: say how many months "{text}" lasts, as in {shares}@12')
        lasts = number("--mix", count or "1")
        if not (1 <= lasts <= MAX_CONTRACT_MONTHS and lasts.is_integer()):
            raise InputError(f'--mix: "@{count}" is not 1 to {MAX_CONTRACT_MONTHS} whole months')
        monthly += [named_numbers("--mix", [shares])] * int(lasts)
    return monthly
