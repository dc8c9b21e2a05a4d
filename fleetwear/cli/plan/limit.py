"""`fleetwear plan limit`: the best control limit on a reading, and the best stop interval."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.cli.plan import cells
from fleetwear.cli.plan.parameters import (
    CorrectiveCost,
    FromComponent,
    PreventiveCost,
    choose_component,
    required,
)
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.planning.limit import LimitPlan, Wear
    from decision.planning.wear_rate import Trend

_USUAL_INTERVAL = 6.0
_SEARCHED_INTERVALS = (1.0, 2.0, 3.0, 4.0, 6.0, 9.0, 12.0, 18.0, 24.0)
_TRUCKS_SHOWN = 10
# A reading that falls by this share of the way from new to failed is taken to be a new part's.
_NEW_PART_FALL = 1 / 3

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
        list[float] | None, typer.Option(help="Months between stops; repeat it to compare.")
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
    from decision import checks
    from decision.lives import Weibull
    from decision.planning.limit import Wear, plan_limit, price_limit
    from decision.planning.wear_rate import fit_wear_rate

    if file and store:
        raise InputError("give a file of readings or --store, not both")
    gap = None in (initial, failure, preventive, corrective) or not (file or (shape and scale))
    chosen = choose_component(model, component, gap, lambda part: part.rule == "limit", store=store)
    if chosen and chosen.component.rule != "limit":
        raise InputError(f'component "{chosen.name}" does not have the rule "limit"')
    part = chosen.component if chosen else None
    mode = part.modes[part.lead_mode] if part else None
    initial = required("--initial", initial, mode.initial if mode else None)
    failure = required("--failure", failure, mode.failure_level if mode else None)
    fall = _NEW_PART_FALL * (failure - checks.below("initial", initial, "failure level", failure))
    reading = mode.reading if mode else None
    trends = _file_trends(file, reading, fall, options) if file else None
    if store and chosen and reading:
        trends = _store_trends(store, chosen.name, reading, fall)
    fit = None if trends is None or (shape and scale) else fit_wear_rate(trends)
    rate = Weibull(fit.shape.value, fit.scale.value) if fit else mode.wear_rate if mode else None
    wear = Wear(
        initial,
        failure,
        Weibull(
            required("--shape", shape, rate.shape if rate else None),
            required("--scale", scale, rate.scale if rate else None),
        ),
        required("--preventive", preventive, part.preventive_cost if part else None),
        required("--corrective", corrective, part.failure_cost() if part else None),
        stop_cost,
    )
    intervals = interval or (_SEARCHED_INTERVALS if stop_cost else [_USUAL_INTERVAL])
    if limit is None:
        plans = plan_limit(wear, intervals)
    else:
        priced = (price_limit(wear, limit, months) for months in intervals)
        plans = sorted(priced, key=lambda plan: plan.cost_per_month)

    for warning in fit.warnings if fit else ():
        warn(warning)
    if len(plans) > 1 and not stop_cost:
        warn("with no --stop-cost stops are free, which favours the shortest interval")
    result: dict[str, Any] = plans[0]._asdict()
    result["intervals"] = [plan._asdict() for plan in plans]
    result["wear_rate"] = {"shape": wear.rate.shape, "scale": wear.rate.scale}
    if fit:
        ends = {"shape_interval": fit.shape[1:], "scale_interval": fit.scale[1:]}
        result["wear_rate"] |= {"parts": fit.parts, **ends}
    result["trends"] = [
        trend._asdict()
        | {"months_to_limit": trend.months_to(plans[0].limit)}
        | {"months_to_failure": trend.months_to(wear.failure_level)}
        for trend in sorted(trends or (), key=lambda trend: trend.months_to(plans[0].limit))
    ]
    if plot:
        _draw(plot, wear, plans)
    if json:
        print_json(result)
    else:
        _show(result, plans)


def _file_trends(file: Path, name: str | None, fall: float, options: ReadOptions) -> "list[Trend]":
    import numpy as np

    from decision.calendar import DAYS_PER_MONTH
    from decision.planning.wear_rate import fit_trends

    names = ["reading", name, f"readings.{name}"] if name else ["reading"]
    usual = [*cells.VEHICLE_COLUMNS, *cells.TIME_COLUMNS, "part", *names]
    table = cells.open_table(file, options, usual)
    values = table.numbers(cells.first_column(table, names) or "reading", required=False)
    times = table.times(cells.first_column(table, cells.TIME_COLUMNS) or "time")
    days = (times - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    vins = cells.labels(table, cells.first_column(table, cells.VEHICLE_COLUMNS) or "vin")
    parts = table.texts("part") if table.has("part") else [None] * len(table)
    rows = np.flatnonzero(~np.isnan(values))
    return fit_trends(
        [vins[row] for row in rows],
        [parts[row] or "" for row in rows],
        days[rows] / DAYS_PER_MONTH,
        values[rows],
        fall,
    )


def _store_trends(store: str, component: str, name: str, fall: float) -> "list[Trend]":
    from streams.readings import reading_trends
    from streams.store.store import Store

    return reading_trends(Store.open(store), component, name, fall)


def _show(result: dict[str, Any], plans: "list[LimitPlan]") -> None:
    rate = result["wear_rate"]
    if "parts" in rate:
        ends = (
            "{} {:.4g} (95%: {:.4g} to {:.4g})".format(key, rate[key], *rate[f"{key}_interval"])
            for key in ("shape", "scale")
        )
        say(f"Wear rate a month, from {rate['parts']} parts: {', '.join(ends)}\n")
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
            for plan in plans
        ],
    )
    in_service = [trend for trend in result["trends"] if trend["in_service"]]
    if in_service:
        keys = ("vin", "level", "rate_per_month", "months_to_limit", "months_to_failure")
        print_table(
            ["vin", "reading", "rise a month", "months to limit", "to failure"],
            [[trend[key] for key in keys] for trend in in_service[:_TRUCKS_SHOWN]],
            title="\nNearest to the limit, from each truck's latest reading:",
        )
    if len(in_service) > _TRUCKS_SHOWN:
        say(f"{len(in_service) - _TRUCKS_SHOWN:,} more are in the output of --json.")


def _draw(path: Path, wear: "Wear", plans: "list[LimitPlan]") -> None:
    import numpy as np

    from decision.planning.limit import limit_costs

    limits = np.linspace(wear.initial, wear.failure_level, 401)[1:]
    with figure(path) as drawing:
        axes = drawing.subplots()
        for plan in sorted(plans, key=lambda plan: plan.interval_months):
            label = f"{plan.interval_months:g}"
            (line,) = axes.plot(
                limits, limit_costs(wear, limits, plan.interval_months), label=label
            )
            axes.plot(plan.limit, plan.cost_per_month, "o", color=line.get_color())
        top = 1.3 * max(plans[0].run_to_failure_per_month, plans[-1].cost_per_month)
        axes.set(xlabel="control limit", ylabel="cost a month", ylim=(0, top or 1))
        axes.legend(title="months between stops")
