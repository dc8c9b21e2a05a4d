"""The best replacement age on the grid of stops, for one part or a table of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from decision import checks
from decision.planning.from_model import (
    growth_at_use,
    is_one_weibull,
    life_of,
    use_mode,
    usual_use_per_year,
    warn_of_assumptions,
    weakest_mode,
)
from decision.planning.interval import (
    SHAPES,
    AnyPart,
    Improvement,
    IntervalPlan,
    Part,
    PartWithLife,
    compare_parts,
    life_in_months,
    plan_interval,
)
from decision.planning.life_table import LifeTable
from fleetwear.workflows.arguments import first_of, required
from fleetwear.workflows.plan.tables import Row, errors_at, parameter_rows
from fleetwear.workflows.sources import ChosenComponent, choose_component
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.model import Model

_REQUIRED = ("shape", "scale", "preventive", "corrective")
_IMPROVED = ("improved_shape", "improved_scale", "improved_extra_cost")

_Part = TypeVar("_Part", bound=AnyPart)


@dataclass(frozen=True, kw_only=True)
class ReplacementAge:
    """Where replacing never pays, the ages are NaN and the cost is that of running to failure."""

    optimal_months: float  # if a part could be replaced on any day
    cost_per_year: float
    grid_months: float  # the best whole number of stop intervals
    grid_cost_per_year: float
    run_to_failure_per_year: float
    saving_per_year: float  # of grid_months, against running to failure
    optimal_use: float | None  # the two ages in the unit of use_per_year, if that is given
    grid_use: float | None


@dataclass(frozen=True, kw_only=True)
class ImprovedPart:
    """An improved part against the present one, each replaced at its own best stop."""

    plan: ReplacementAge
    pays: bool
    saving_per_year: float
    break_even_extra_cost: float


@dataclass(frozen=True, kw_only=True)
class ComponentInterval:
    component: str | None
    part: AnyPart  # the present one, with its scale in months
    plan: ReplacementAge
    improved: ImprovedPart | None


@dataclass(frozen=True, kw_only=True)
class ChosenIntervals:
    components: list[ComponentInterval]  # one for each row; with no file, just one
    warnings: list[str]


def choose_intervals(
    file: str | Path | None = None,
    *,
    shape: float | None = None,
    scale: float | None = None,
    preventive: float | None = None,
    corrective: float | None = None,
    interval: float = 6,
    use_per_year: float | None = None,
    reference_use_per_year: float | None = None,
    improved_shape: float | None = None,
    improved_scale: float | None = None,
    improved_extra_cost: float | None = None,
    model: Model | str | Path | None = None,
    component: str | None = None,
    options: ReadOptions | None = None,
) -> ChosenIntervals:
    """`fleetwear plan interval`: when to replace each part, and whether an improved one pays.

    A value comes from the file's column of that name, or else from the argument, or else from the
    model's component. Raises InputError, naming the row, for one that is missing or impossible.

    All the hazards of a component count. A shape or scale given is that of the mode that wears
    out first.
    """
    arguments = {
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
    with collect_warnings(options) as (options, warnings):
        gap = file is None and None in (shape, scale, preventive, corrective)
        if chosen := choose_component(model, component, gap, lambda part: part.rule == "interval"):
            for field, value in _from_model(chosen).items():
                arguments[field] = first_of(arguments[field], value)
            component = chosen.name
        rows = parameter_rows(file, options, "component", arguments, component)
        if chosen is None or is_one_weibull(chosen.component):
            return ChosenIntervals(components=_plan_weibulls(rows), warnings=warnings)
        planned = [_plan_component(row, chosen) for row in rows]
        _warn(chosen, rows, options.warn)
        return ChosenIntervals(components=planned, warnings=warnings)


def _from_model(chosen: ChosenComponent) -> dict[str, float | None]:
    model, name, component = chosen
    mode = component.modes[weakest_mode(model, name)]
    return {
        "shape": mode.shape,
        "scale": mode.scale,
        "preventive": component.preventive_cost,
        "corrective": component.failure_cost(),
        "use_per_year": usual_use_per_year(model, use_mode(model, name)),
    }


def _warn(chosen: ChosenComponent, rows: list[Row], warn: Callable[[str], None]) -> None:
    model, name, component = chosen
    warn_of_assumptions(model, name, rows[0].values["use_per_year"], warn)
    weakest = weakest_mode(model, name)
    mode = component.modes[weakest]
    own = {"shape": mode.shape, "scale": mode.scale, "improved_shape": None, "improved_scale": None}
    if any(row.values.get(field) != value for row in rows for field, value in own.items()):
        warn(
            f'a shape or scale given for "{name}" is that of its mode "{weakest}", in {mode.unit}; '
            "its other hazards stay"
        )


def _plan_weibulls(rows: list[Row]) -> list[ComponentInterval]:
    """All rows are planned in one call, as arrays."""
    present, improved = zip(*(_parts(row, _weibull_part) for row in rows), strict=True)
    intervals = [row.values["interval"] for row in rows]
    plan = plan_interval(_stacked(present), intervals)
    change = None
    if any(improved):
        others = [other or part for part, other in zip(present, improved, strict=True)]
        change = compare_parts(_stacked(present), _stacked(others), intervals)
    return [
        _result(row, present[index], plan, change if improved[index] else None, index)
        for index, row in enumerate(rows)
    ]


def _plan_component(row: Row, chosen: ChosenComponent) -> ComponentInterval:
    present, improved = _parts(row, partial(_component_part, chosen))
    interval = [row.values["interval"]]
    change = compare_parts(present, improved, interval) if improved else None
    return _result(row, present, plan_interval(present, interval), change, 0)


def _result(
    row: Row, part: AnyPart, plan: IntervalPlan, change: Improvement | None, index: int
) -> ComponentInterval:
    use, better = row.values.get("use_per_year"), None
    if change:
        better = ImprovedPart(
            plan=_age(change.plan, index, use),
            pays=change.pays[index].item(),
            saving_per_year=change.saving_per_year[index].item(),
            break_even_extra_cost=change.break_even_extra_cost[index].item(),
        )
    age = _age(plan, index, use)
    return ComponentInterval(component=row.name, part=part, plan=age, improved=better)


def _stacked(parts: Sequence[Part]) -> Part:
    return Part(*zip(*(vars(part).values() for part in parts), strict=True))


def _age(plan: IntervalPlan, index: int, use_per_year: float | None) -> ReplacementAge:
    own = {field: values[index].item() for field, values in plan._asdict().items()}
    optimal, grid = (
        None if use_per_year is None else months * use_per_year / 12
        for months in (own["optimal_months"], own["grid_months"])
    )
    return ReplacementAge(**own, optimal_use=optimal, grid_use=grid)


def _parts(row: Row, make: Callable[..., _Part]) -> tuple[_Part, _Part | None]:
    """The present part and, if there is one, the improved part."""
    values = row.values
    with errors_at(row):
        shape, scale, preventive, corrective = (
            required(f"--{field}", values.get(field), otherwise="a table or --component")
            for field in _REQUIRED
        )
        for field in sorted(values.keys() - {"preventive", "corrective", "improved_extra_cost"}):
            checks.positive(field.replace("_", " "), values[field])
        if "reference_use_per_year" in values and "use_per_year" not in values:
            raise InputError("reference use per year needs the truck's own --use-per-year")
        use = 12 * values.get("use_per_year", 12) / values.get("reference_use_per_year", 12)
        part = make(row, use, shape, scale, preventive, corrective)
        if not values.keys() & set(_IMPROVED):
            return part, None
        shape, scale, extra = (
            values.get(field, same)
            for field, same in zip(_IMPROVED, (shape, scale, 0), strict=True)
        )
        checks.between("improved shape", shape, *SHAPES)
        checks.positive("improved extra cost plus the preventive cost", preventive + extra)
        return part, make(row, use, shape, scale, preventive + extra, corrective + extra)


def _weibull_part(_: Row, use: float, shape: float, scale: float, *costs: float) -> Part:
    return Part(shape, float(life_in_months(scale, use)), *costs)


def _component_part(
    chosen: ChosenComponent, row: Row, use: float, shape: float, scale: float, *costs: float
) -> PartWithLife:
    """The component, with this shape and scale in its weakest mode."""
    model, name, component = chosen
    weakest, stated = weakest_mode(model, name), use_mode(model, name)
    if "reference_use_per_year" in row.values and stated.age != "calendar":
        raise InputError(
            f'reference use per year is for lives in months, and "{name}" has one in {stated.unit}'
        )
    growth = growth_at_use(model, component, stated, use)
    mode = replace(
        component.modes[weakest], shape=checks.between("shape", shape, *SHAPES), scale=scale
    )
    changed = replace(component, modes=component.modes | {weakest: mode})
    return PartWithLife(LifeTable.of(life_of(changed, growth)), *costs)
