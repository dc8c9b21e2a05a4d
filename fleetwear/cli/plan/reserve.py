"""`fleetwear plan reserve`: availability and the reserve fleet."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, warn
from fleetwear.cli.plan import cells
from replay.readers.options import ReadOptions
from schemas.errors import InputError

_HEADERS = {
    "group": "group",
    "vehicles": "vehicles",
    "mttr_days": "days to repair",
    "reserve": "reserve",
    "mtbf_days": "days between failures",
    "availability": "availability",
    "in_repair": "in repair",
    "service_level": "service level",
    "reserve_for_service_level": "reserve for that level",
}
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
    results = _plan_file(file, options, flags) if file else [{"group": None} | _plan(flags)]
    if plot:
        _draw(plot, results)
    if json:
        print_json(results if file else results[0])
    else:
        keys = list(_HEADERS)[0 if file else 1 :]
        print_table([_HEADERS[key] for key in keys], ([r[key] for key in keys] for r in results))


def _plan(values: dict[str, Any]) -> dict[str, Any]:
    from decision.planning.reserve import plan_reserve

    for name, value in values.items():
        if value is None:
            raise InputError(f"{name} is missing: give --{name.replace('_', '-')}")
    plan = plan_reserve(**values)._asdict()
    return values | {"vehicles": int(values["vehicles"])} | plan


def _plan_file(file: Path, options: ReadOptions, flags: dict[str, Any]) -> list[dict[str, Any]]:
    table = cells.open_table(file, options, ["group", *flags])
    names = table.texts("group") if table.has("group") else [None] * len(table)
    columns = {f: cells.amounts(table, f, required=False).tolist() for f in flags if table.has(f)}
    results = []
    for row, name in enumerate(names):
        own = {f: values[row] for f, values in columns.items() if not math.isnan(values[row])}
        try:
            results.append({"group": name or f"row {row + 1}"} | _plan(flags | own))
        except InputError as error:
            raise table.error(row, None, str(error)) from None
    return results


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
