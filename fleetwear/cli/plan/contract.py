"""`fleetwear plan contract`: replacements and costs for trucks without telematics."""

from pathlib import Path
from typing import Annotated

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import ComponentName, JsonFlag, ModelFile, PlotFile
from replay.readers.options import ReadOptions
from schemas.errors import InputError


def _truck(text: str) -> object:
    return typer.Option(help=text, rich_help_panel="One truck")


def _actual(text: str) -> object:
    return typer.Option(help=text, rich_help_panel="Wrongly declared use")


@with_reading_flags
def command(
    file: Annotated[Path | None, typer.Argument(help="Contracts, as `replay` takes them.")] = None,
    years: Annotated[float | None, _truck("The contract's length.")] = None,
    km_per_year: Annotated[float | None, _truck("By default the model's usual distance.")] = None,
    application: Annotated[str | None, _truck("general, construction, sea_container...")] = None,
    operation: Annotated[str | None, _truck("long_distance, regional or local.")] = None,
    body: Annotated[str | None, _truck("tractor or rigid.")] = None,
    area: Annotated[str | None, _truck("Such as eastern_europe.")] = None,
    adr: Annotated[bool, _truck("It carries dangerous goods.")] = False,
    availability_share: Annotated[float | None, _truck("Downtime covered; 1 by default.")] = None,
    start: Annotated[str | None, _truck("The contract's first day, to get dates.")] = None,
    interval: Annotated[int | None, _truck("Months between stops; 6 by default.")] = None,
    customer: Annotated[str | None, _truck("Whose trucks in --sample stand in for it.")] = None,
    actual_km_per_year: Annotated[float | None, _actual("The distance really driven.")] = None,
    actual_application: Annotated[str | None, _actual("The work really done.")] = None,
    actual: Annotated[Path | None, _actual("FILE's contracts, with their real use.")] = None,
    steps: Annotated[
        bool | None, typer.Option(help="Use the effects that change with the part's age.")
    ] = None,
    sample: Annotated[
        str | None,
        typer.Option(metavar="DIR|FILE", help="Estimate the life from these connected trucks."),
    ] = None,
    model: ModelFile = None,
    component: ComponentName = None,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Plan replacements from contract data alone, and value the contract."""
    from fleetwear.cli.plan.contract_output import show_contracts, show_quote
    from fleetwear.plots.contract import plot_contracts, plot_quote
    from fleetwear.workflows.plan.contract import quote_contract, value_contracts

    truck = (years, km_per_year, application, operation, body, area, adr or None)
    truck_terms = (availability_share, start, interval, customer)
    if file and any(value is not None for value in (*truck, *truck_terms)):
        raise InputError("give either a FILE of contracts or the flags of one truck")
    if actual and not file:
        raise InputError("--actual goes with a FILE of contracts")
    if file:
        valued = value_contracts(
            file,
            actual=actual,
            actual_km_per_year=actual_km_per_year,
            actual_application=actual_application,
            steps=steps,
            sample=sample,
            model=model,
            component=component,
            options=reading,
        )
        if plot:
            plot_contracts(valued, plot)
        show_contracts(valued, json)
    elif years is None:
        raise InputError("give --years, or a FILE of contracts")
    else:
        quote = quote_contract(
            years=years,
            km_per_year=km_per_year,
            application=application,
            operation=operation,
            body=body,
            area=area,
            adr=adr,
            availability_share=availability_share,
            start=start,
            interval=interval,
            customer=customer,
            actual_km_per_year=actual_km_per_year,
            actual_application=actual_application,
            steps=steps,
            sample=sample,
            model=model,
            component=component,
            options=reading,
        )
        if plot:
            plot_quote(quote, plot)
        show_quote(quote, json)
