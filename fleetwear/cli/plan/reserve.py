"""`fleetwear plan reserve`: availability and the reserve fleet."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.cli.plan import cells
from fleetwear.cli.plan.parameters import required
from replay.readers.options import ReadOptions
from schemas.errors import InputError

_MOST_CURVES = 8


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
    flags = {
        "vehicles": vehicles,
        "mttr_days": mttr_days,
        "mtbf_days": mtbf_days,
        "service_level": service_level,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    rows = [cells.Row(None, given)]
    if file:
        rows = cells.parameter_rows(file, options, "group", list(flags), given)
    results = [_plan(row) for row in rows]
    if plot:
        _draw(plot, results)
    if json:
        print_json(results if file else results[0])
    else:
        _show(results)


def _plan(row: cells.Row) -> dict[str, Any]:
    from decision.planning.reserve import plan_reserve

    try:
        vehicles = required("--vehicles", row.values.get("vehicles"), otherwise="a table")
        required("--mttr-days", row.values.get("mttr_days"), otherwise="a table")
        plan = plan_reserve(**row.values)
    except InputError as error:
        raise InputError(f"{row.place}{error}") from error
    return {"group": row.name, **row.values, "vehicles": int(vehicles), **plan._asdict()}


def _show(results: list[dict[str, Any]]) -> None:
    print_table(
        ["group", "vehicles", "MTTR", "MTBF", "availability", "reserve", "in repair", "to cover"],
        (
            [
                r["group"] or "fleet",
                *(r["vehicles"], r["mttr_days"], r["mtbf_days"], f"{r['availability']:.1%}"),
                *(f"{r[key]:,.1f}" for key in ("reserve", "in_repair")),
                f"{100 * r['service_level']:g}%: {r['reserve_for_service_level']:,}",
            ]
            for r in results
        ),
    )
    say(
        "\nTimes are in days. `reserve` takes one repair a vehicle a year; `in repair` takes the "
        "MTBF.\n`to cover` is the reserve that is enough for that share of the time."
    )


def _draw(path: Path, results: list[dict[str, Any]]) -> None:
    import numpy as np

    from decision.planning.reserve import plan_reserve

    if len(results) > _MOST_CURVES:
        warn(f"the plot shows the first {_MOST_CURVES} of {len(results)} groups")
    shown = results[:_MOST_CURVES]
    days = np.linspace(0, max(30, *(result["mttr_days"] for result in shown)), 200)
    with figure(path) as drawing:
        axes = drawing.subplots()
        for r in shown:
            plans = [
                plan_reserve(r["vehicles"], d, r["mtbf_days"], r["service_level"]) for d in days
            ]
            label = r["group"] or f"{r['vehicles']:,} vehicles"
            (line,) = axes.plot(days, [p.reserve_for_service_level for p in plans], label=label)
            axes.plot(days, [plan.in_repair for plan in plans], ":", color=line.get_color())
            axes.plot(r["mttr_days"], r["reserve_for_service_level"], "o", color=line.get_color())
        axes.set(xlabel="mean days to repair", ylabel="vehicles")
        axes.set_title("Solid: the reserve for the service level. Dotted: in repair on average.")
        axes.legend()
