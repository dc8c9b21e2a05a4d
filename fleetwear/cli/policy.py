"""`fleetwear policy`: replace or wait, for one truck."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from fleetwear.cli.options import ComponentName, JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, warn
from schemas.errors import InputError
from schemas.inputs import clean_label
from schemas.limits import MAX_CONTRACT_MONTHS


def _study(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="Studies")


def command(
    months: Annotated[float, typer.Option(help="Months left of the contract, up to 120.")] = 72,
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
    from decision.policy.problem import make_problem
    from fleetwear.cli import policy_output
    from fleetwear.cli.policy_study import study
    from schemas.model_file import load_model

    model = load_model(model_file)
    name, part = model.component(component)
    problem = make_problem(
        model,
        months,
        _monthly_mixes(mix or []),
        component=name,
        start_month=start_month,
        interval_months=interval,
        ages=_pairs("--age", age, part.lead_mode),
        rates=_pairs("--rate", rate, part.lead_mode) if rate else None,
        application=application,
        availability_share=availability_share,
        southern=southern,
        observed_cv=observed_cv,
        months_in_service=months_in_service,
    )
    known = [clean_label(label) for label in part.hazard_ratios]
    if known and clean_label(application) not in ("general", *known):
        warn(f'application "{application}" counts as general: the model knows {", ".join(known)}')
    chances: dict[float, float] = {}
    for factor, chance in _pairs("--scenarios", scenarios).items() if scenarios else ():
        number = _number("--scenarios", factor)
        chances[number] = chances.get(number, 0.0) + chance
    result = study(
        model,
        name,
        problem,
        factors=[factor for text in bias or [] for factor in _numbers("--bias", text)],
        chances=chances,
        with_life_cycle=life_cycle,
        varied=[
            (parameter, _numbers("--sensitivity", values) if values else None)
            for parameter, _, values in (text.partition("=") for text in sensitivity or [])
        ],
    )
    if plot:
        policy_output.draw(plot, problem, result)
    if as_json:
        print_json(result)
    else:
        policy_output.show(result)


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'{flag}: "{text.strip()}" is not a number') from None


def _numbers(flag: str, text: str) -> list[float]:
    return [_number(flag, item) for item in text.split(",")]


def _pairs(flag: str, text: str, unnamed: str | None = None) -> dict[str, float]:
    """NAME=NUMBER,... A number on its own belongs to `unnamed`."""
    pairs: dict[str, float] = {}
    for item in text.split(","):
        name, _, value = item.rpartition("=")
        name = name.strip() or unnamed or ""
        if not name:
            raise InputError(f'{flag}: "{item}" is not of the form NAME=NUMBER')
        if name in pairs:
            raise InputError(f'{flag}: "{name}" is given twice')
        pairs[name] = _number(flag, value)
    return pairs


def _monthly_mixes(texts: Sequence[str]) -> list[dict[str, float]]:
    monthly: list[dict[str, float]] = []
    for index, text in enumerate(texts, start=1):
        shares, _, count = text.partition("@")
        if not count and index < len(texts):
            raise InputError(f'--mix: say how many months "{text}" lasts, as in {shares}@12')
        lasts = _number("--mix", count or "1")
        if not (1 <= lasts <= MAX_CONTRACT_MONTHS and lasts.is_integer()):
            raise InputError(f'--mix: "@{count}" is not 1 to {MAX_CONTRACT_MONTHS} whole months')
        monthly += [_pairs("--mix", shares)] * int(lasts)
    return monthly
