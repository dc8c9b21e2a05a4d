"""`fleetwear plan limit`: the best control limit on a reading, and the best stop interval."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, say
from fleetwear.cli.plan.options import CorrectiveCost, FromComponent, PreventiveCost
from replay.readers.options import ReadOptions

if TYPE_CHECKING:
    from fleetwear.workflows.plan.limit import ChosenLimit

_TRUCKS_SHOWN = 10

_Number = float | None


@with_reading_flags
def command(
    file: Annotated[
        Path | None,
        typer.Argument(help="Fit the wear rate to these readings: vin, time, reading, and part."),
    ] = None,
    initial: Annotated[_Number, typer.Option(help="The reading of a new part.")] = None,
    failure: Annotated[_Number, typer.Option(help="The reading at which it fails.")] = None,
    shape: Annotated[_Number, typer.Option(help="The Weibull shape of the wear rate.")] = None,
    scale: Annotated[_Number, typer.Option(help="Its scale, as a rise a month.")] = None,
    interval: Annotated[
        list[float] | None,
        typer.Option(metavar="MONTHS", help="Months between stops; repeat it to compare."),
    ] = None,
    preventive: PreventiveCost = None,
    corrective: CorrectiveCost = None,
    stop_cost: Annotated[
        float, typer.Option(help="The cost of a stop. With no --interval, the best one is sought.")
    ] = 0,
    limit: Annotated[_Number, typer.Option(help="Price this limit instead of the best.")] = None,
    store: Annotated[
        str | None, typer.Option(metavar="DIR", help="Fit the wear rate to this store's records.")
    ] = None,
    model: ModelFile = None,
    component: FromComponent = None,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """The reading past which to replace a part, and how often to stop."""
    from fleetwear.plots.limit import plot_limit
    from fleetwear.workflows.plan.limit import choose_limit

    chosen = choose_limit(
        file,
        initial=initial,
        failure=failure,
        shape=shape,
        scale=scale,
        interval=interval or (),
        preventive=preventive,
        corrective=corrective,
        stop_cost=stop_cost,
        limit=limit,
        store=store,
        model=model,
        component=component,
        options=options,
    )
    if plot:
        plot_limit(chosen, plot)
    if json:
        print_json(_json(chosen))
    else:
        _show(chosen)


def _json(chosen: "ChosenLimit") -> dict[str, Any]:
    rate: dict[str, Any] = {"shape": chosen.wear.rate.shape, "scale": chosen.wear.rate.scale}
    if fit := chosen.rate_fit:
        rate |= {
            "parts": fit.parts,
            "shape_interval": fit.shape[1:],
            "scale_interval": fit.scale[1:],
        }
    return {
        **chosen.best._asdict(),
        "intervals": [plan._asdict() for plan in chosen.intervals],
        "wear_rate": rate,
        "trends": [
            part.trend._asdict()
            | {"months_to_limit": part.months_to_limit, "months_to_failure": part.months_to_failure}
            for part in chosen.parts
        ],
    }


def _show(chosen: "ChosenLimit") -> None:
    if fit := chosen.rate_fit:
        rate, ends = chosen.wear.rate, "{:.4g} (95%: {:.4g} to {:.4g})".format
        shape, scale = ends(rate.shape, *fit.shape[1:]), ends(rate.scale, *fit.scale[1:])
        say(f"Wear rate a month, from {fit.parts} parts: shape {shape}, scale {scale}\n")
    print_table(
        ["months between stops", "limit", "cost a month", "run to failure", "fail", "mean cycle"],
        [
            [
                plan.interval_months,
                plan.limit,
                plan.cost_per_month,
                plan.run_to_failure_per_month,
                f"{plan.failure_probability:.1%}",
                f"{plan.cycle_months:,.1f} months",
            ]
            for plan in chosen.intervals
        ],
    )
    in_service = [part for part in chosen.parts if part.trend.in_service]
    if in_service:
        print_table(
            ["vin", "reading", "rise a month", "months to limit", "to failure"],
            [
                [
                    *(part.trend.vin, part.trend.level, part.trend.rate_per_month),
                    *(part.months_to_limit, part.months_to_failure),
                ]
                for part in in_service[:_TRUCKS_SHOWN]
            ],
            title="\nNearest to the limit, from each truck's latest reading:",
        )
    if len(in_service) > _TRUCKS_SHOWN:
        say(f"{len(in_service) - _TRUCKS_SHOWN:,} more are in the output of --json.")
