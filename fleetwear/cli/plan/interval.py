"""`fleetwear plan interval`: the best replacement age on the grid of stops."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.cli.plan import cells
from fleetwear.cli.plan.parameters import (
    Chosen,
    CorrectiveCost,
    FromComponent,
    PreventiveCost,
    choose_component,
    required,
)
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.arrays import Floats
    from decision.planning.interval import Part

_REQUIRED = ("shape", "scale", "preventive", "corrective")
_IMPROVED = ("improved_shape", "improved_scale", "improved_extra_cost")
_MOST_CURVES = 8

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
    flags = {
        "shape": shape,
        "scale": scale,
        "preventive": preventive,
        "corrective": corrective,
        "interval": interval,
        "use_per_year": use_per_year,
        "reference_use_per_year": reference_use_per_year,
        "improved_shape": improved_shape,
        "improved_scale": improved_scale,
        "improved_extra_cost": improved_extra_cost,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    gap = file is None and not given.keys() >= set(_REQUIRED)
    chosen = choose_component(model, component, gap, lambda part: part.rule == "interval")
    given = {**(_from_model(chosen) if chosen else {}), **given}
    rows = [cells.Row(chosen.name if chosen else None, given)]
    if file:
        rows = cells.parameter_rows(file, options, "component", list(flags), given)

    results, parts = _plan(rows)
    if plot:
        _draw(plot, results, parts)
    if json:
        print_json(results if file else results[0])
    else:
        _show(results)


def _from_model(chosen: Chosen) -> dict[str, float]:
    from decision.planning.from_model import hazard_modes, usual_use_per_year

    modes = hazard_modes(chosen.component)
    mode = modes[0] if modes else None
    if mode is None or mode.shape is None or mode.scale is None:
        raise InputError(f'component "{chosen.name}" has no mode with a shape and scale')
    if len(modes) > 1:
        warn(f'only the first mode with a hazard of "{chosen.name}" is planned for')
    return {
        "shape": mode.shape,
        "scale": mode.scale,
        "preventive": chosen.component.preventive_cost,
        "corrective": chosen.component.failure_cost(),
        "use_per_year": usual_use_per_year(chosen.model, mode),
    }


def _plan(rows: list[cells.Row]) -> tuple[list[dict[str, Any]], list["Part"]]:
    from decision.planning.interval import Part, compare_parts, plan_interval

    def stacked(parts: list[Part]) -> Part:
        return Part(*zip(*(vars(part).values() for part in parts), strict=True))

    def entry(figures: dict[str, "Floats"], index: int, use: _Number) -> dict[str, Any]:
        own = {key: values[index].item() for key, values in figures.items()}
        for age in ("optimal", "grid"):
            own[f"{age}_use"] = None if use is None else own[f"{age}_months"] * use / 12
        return own

    present, improved = zip(*(_parts(row.place, row.values) for row in rows), strict=True)
    intervals = [row.values["interval"] for row in rows]
    plan = plan_interval(stacked(list(present)), intervals)._asdict()
    change = None
    if any(improved):
        others = [other or part for part, other in zip(present, improved, strict=True)]
        change = compare_parts(stacked(list(present)), stacked(others), intervals)
    results = []
    for index, (name, values, _) in enumerate(rows):
        use = values.get("use_per_year")
        result = {"component": name, **entry(plan, index, use), "improved": None}
        if change and improved[index]:
            verdict = change._asdict()
            result["improved"] = entry(verdict.pop("plan")._asdict() | verdict, index, use)
        results.append(result)
    return results, list(present)


def _parts(place: str, values: dict[str, float]) -> tuple["Part", "Part | None"]:
    """The present part and, if there is one, the improved part."""
    from decision import checks
    from decision.planning.interval import SHAPES, Part, life_in_months

    try:
        shape, scale, preventive, corrective = (
            required(f"--{field}", values.get(field), otherwise="a table or --component")
            for field in _REQUIRED
        )
        for field in sorted(values.keys() - {"preventive", "corrective", "improved_extra_cost"}):
            checks.positive(field.replace("_", " "), values[field])
        if "reference_use_per_year" in values and "use_per_year" not in values:
            raise InputError("reference use per year needs the truck's own --use-per-year")
        unit = values.get("reference_use_per_year", 12) / 12
        months = float(life_in_months(unit, values.get("use_per_year", 12)))
        part = Part(shape, scale * months, preventive, corrective)
        if not values.keys() & set(_IMPROVED):
            return part, None
        shape, scale, extra = (
            values.get(field, same)
            for field, same in zip(_IMPROVED, (shape, scale, 0), strict=True)
        )
        checks.between("improved shape", shape, *SHAPES)
        checks.positive("improved extra cost plus the preventive cost", preventive + extra)
        return part, Part(shape, scale * months, preventive + extra, corrective + extra)
    except InputError as error:
        raise InputError(f"{place}{error}") from error


def _show(results: list[dict[str, Any]]) -> None:
    def line(name: str, plan: dict[str, Any]) -> list[object]:
        on_grid = plan["grid_months"] if plan["grid_months"] > 0 else "at failure"
        costs = plan["grid_cost_per_year"], plan["run_to_failure_per_year"]
        saving = f"{1 - costs[0] / costs[1]:.1%}" if costs[1] else None
        return [name, on_grid, plan["grid_use"], *costs, saving, plan["optimal_months"]]

    rows, verdicts = [], []
    for result in results:
        name = result["component"] or "part"
        rows.append(line(name, result))
        if other := result["improved"]:
            rows.append(line(f"{name}, improved", other))
            verdict = "pays: it saves" if other["pays"] else "does not pay: it adds"
            verdicts.append(
                f"The improved {name} {verdict} {abs(other['saving_per_year']):,.2f} a year. "
                f"It breaks even at an extra cost of {other['break_even_extra_cost']:,.0f}."
            )
    headers = ["component", "replace at month", "or at use", "cost a year", "run to failure"]
    print_table([*headers, "saving", "best month off the grid"], rows)
    if verdicts:
        say("\n" + "\n".join(verdicts))


def _draw(path: Path, results: list[dict[str, Any]], parts: list["Part"]) -> None:
    import numpy as np

    from decision.planning.interval import cost_per_year

    if len(results) > _MOST_CURVES:
        warn(f"the plot shows the first {_MOST_CURVES} of {len(results)} components")
    with figure(path) as drawing:
        axes = drawing.subplots()
        for result, part in zip(results[:_MOST_CURVES], parts, strict=False):
            ages = np.linspace(0.005, 2, 400) * np.asarray(part.scale_months)
            (line,) = axes.plot(ages, cost_per_year(part, ages), label=result["component"])
            axes.axhline(result["run_to_failure_per_year"], color=line.get_color(), linestyle=":")
            axes.plot(result["grid_months"], result["grid_cost_per_year"], "o", c=line.get_color())
        top = max(result["run_to_failure_per_year"] for result in results[:_MOST_CURVES])
        axes.set(xlabel="replacement age, months", ylabel="cost a year", ylim=(0, 1.8 * top or 1))
        # A part that is never replaced early has nothing to show at its far end.
        if best := [r["grid_months"] for r in results[:_MOST_CURVES] if r["grid_months"] > 0]:
            axes.set_xlim(0, 3 * max(best))
        axes.set_title("Dots: the best stop. Dotted: running to failure.")
        if results[0]["component"]:
            axes.legend()
