"""`fleetwear plan reserve`: availability and the reserve fleet."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from replay.readers.options import ReadOptions

if TYPE_CHECKING:
    from fleetwear.workflows.plan.reserve import GroupReserve


@with_reading_flags
def command(
    file: Annotated[
        Path | None,
        typer.Argument(help="A table with a column `group`, and columns named as the flags."),
    ] = None,
    vehicles: Annotated[int | None, typer.Option(help="Vehicles to keep in service.")] = None,
    mttr_days: Annotated[float | None, typer.Option(help="The mean time to repair.")] = None,
    mtbf_days: Annotated[float, typer.Option(help="The mean time between failures.")] = 365,
    service_level: Annotated[
        float, typer.Option(help="The share of time for which the reserve must do.")
    ] = 0.95,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Availability, and how many vehicles to keep in reserve."""
    from fleetwear.plots.reserve import plot_reserves
    from fleetwear.workflows.plan.reserve import size_reserves

    sized = size_reserves(
        file,
        vehicles=vehicles,
        mttr_days=mttr_days,
        mtbf_days=mtbf_days,
        service_level=service_level,
        options=options,
    )
    if plot:
        plot_reserves(sized, plot, warn)
    if json:
        results = [_json(group) for group in sized.groups]
        print_json(results if file else results[0])
    else:
        _show(sized.groups)


def _json(group: "GroupReserve") -> dict[str, Any]:
    given = {key: value for key, value in vars(group).items() if key != "plan"}
    return given | group.plan._asdict()


def _show(groups: "list[GroupReserve]") -> None:
    print_table(
        ["group", "vehicles", "MTTR", "MTBF", "availability", "reserve", "in repair", "to cover"],
        (
            [
                own.group or "fleet",
                *(own.vehicles, own.mttr_days, own.mtbf_days, f"{own.plan.availability:.1%}"),
                *(f"{own.plan.reserve:,.1f}", f"{own.plan.in_repair:,.1f}"),
                f"{100 * own.service_level:g}%: {own.plan.reserve_for_service_level:,}",
            ]
            for own in groups
        ),
    )
    say(
        "\nTimes are in days. `reserve` takes one repair a vehicle a year; `in repair` takes the "
        "MTBF.\n`to cover` is the reserve that is enough for that share of the time."
    )
