"""`fleetwear plan interval`: the best replacement age on the grid of stops."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.cli.plan.options import CorrectiveCost, FromComponent, PreventiveCost
from replay.readers.options import ReadOptions

if TYPE_CHECKING:
    from fleetwear.workflows.plan.interval import ComponentInterval, ReplacementAge

_Number = float | None


@with_reading_flags
def command(
    file: Annotated[
        Path | None,
        typer.Argument(help="A table with a column `component`, and columns named as the flags."),
    ] = None,
    shape: Annotated[_Number, typer.Option(help="The Weibull shape of the life.")] = None,
    scale: Annotated[
        _Number, typer.Option(help="Its scale: in months, or in the unit of --use-per-year.")
    ] = None,
    preventive: PreventiveCost = None,
    corrective: CorrectiveCost = None,
    interval: Annotated[float, typer.Option(help="Months between stops.")] = 6,
    use_per_year: Annotated[
        _Number, typer.Option(help="The truck's yearly km, hours or other use.")
    ] = None,
    reference_use_per_year: Annotated[
        _Number, typer.Option(help="The scale is in months after all, at this yearly use.")
    ] = None,
    improved_shape: Annotated[_Number, typer.Option(help="An improved part's shape.")] = None,
    improved_scale: Annotated[_Number, typer.Option(help="An improved part's scale.")] = None,
    improved_extra_cost: Annotated[
        _Number, typer.Option(help="What the improved part adds to both costs.")
    ] = None,
    model: ModelFile = None,
    component: FromComponent = None,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """The best age at which to replace a part, and whether an improved part pays."""
    from fleetwear.plots.interval import plot_intervals
    from fleetwear.workflows.plan.interval import choose_intervals

    chosen = choose_intervals(
        file,
        shape=shape,
        scale=scale,
        preventive=preventive,
        corrective=corrective,
        interval=interval,
        use_per_year=use_per_year,
        reference_use_per_year=reference_use_per_year,
        improved_shape=improved_shape,
        improved_scale=improved_scale,
        improved_extra_cost=improved_extra_cost,
        model=model,
        component=component,
        options=options,
    )
    if plot:
        plot_intervals(chosen, plot, warn)
    if json:
        results = [_json(own) for own in chosen.components]
        print_json(results if file else results[0])
    else:
        _show(chosen.components)


def _json(own: "ComponentInterval") -> dict[str, Any]:
    improved = None
    if own.improved:
        # Its `saving_per_year`, against the present part, takes the place of its plan's.
        improved = vars(own.improved.plan) | vars(own.improved)
        del improved["plan"]
    return {"component": own.component, **vars(own.plan), "improved": improved}


def _show(components: "list[ComponentInterval]") -> None:
    def line(name: str, plan: "ReplacementAge") -> list[object]:
        on_grid = plan.grid_months if plan.grid_months > 0 else "at failure"
        costs = plan.grid_cost_per_year, plan.run_to_failure_per_year
        saving = f"{1 - costs[0] / costs[1]:.1%}" if costs[1] else None
        return [name, on_grid, plan.grid_use, *costs, saving, plan.optimal_months]

    rows, verdicts = [], []
    for own in components:
        name = own.component or "part"
        rows.append(line(name, own.plan))
        if other := own.improved:
            rows.append(line(f"{name}, improved", other.plan))
            verdict = "pays: it saves" if other.pays else "does not pay: it adds"
            verdicts.append(
                f"The improved {name} {verdict} {abs(other.saving_per_year):,.2f} a year. "
                f"It breaks even at an extra cost of {other.break_even_extra_cost:,.0f}."
            )
    headers = ["component", "replace at month", "or at use", "cost a year", "run to failure"]
    print_table([*headers, "saving", "best month off the grid"], rows)
    if verdicts:
        say("\n" + "\n".join(verdicts))
