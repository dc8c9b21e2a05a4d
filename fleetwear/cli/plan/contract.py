"""`fleetwear plan contract`: replacements and costs for trucks without telematics."""

from pathlib import Path
from typing import Annotated

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import ComponentName, JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json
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
    from fleetwear.cli.plan import contract_results as results
    from fleetwear.cli.plan.contract_planner import Planner, one_truck, read_contracts
    from schemas.model_file import load_model

    fields = {
        "km_per_year": km_per_year,
        "application": application,
        "operation": operation,
        "body": body,
        "area": area,
        "adr": adr or None,
        "availability_share": availability_share,
        "service_interval_months": interval,
        "start": start,
    }
    if file and any(value is not None for value in (years, customer, *fields.values())):
        raise InputError("give either a FILE of contracts or the flags of one truck")
    if actual and not file:
        raise InputError("--actual goes with a FILE of contracts")
    if (steps and sample) or (customer and not sample):
        raise InputError("--steps goes without --sample, and --customer with it")
    planner = Planner(load_model(model), component, steps, sample, reading)
    changes = {"km_per_year": actual_km_per_year, "application": actual_application}
    if file:
        contracts = read_contracts(file, planner.model, reading)
        real = read_contracts(actual, planner.model, reading) if actual else []
        planned = planner.plan_file(file, contracts, real, changes)
    elif years is None:
        raise InputError("give --years, or a FILE of contracts")
    else:
        contract = one_truck(fields, planner.model)
        planned = planner.plan_one(contract, years, customer, start is not None, changes)
    if plot:
        results.draw(plot, planned)
    if json:
        print_json(planned.result)
    else:
        results.show(planned.result)
