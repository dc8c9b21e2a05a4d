"""The best control limit on a reading, with a wear rate that is given or fitted to readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from decision import checks
from decision.calendar import DAYS_PER_MONTH
from decision.lives import Weibull
from decision.planning.limit import LimitPlan, Wear, plan_limit, price_limit
from decision.planning.wear_rate import Trend, WearRateFit, fit_trends, fit_wear_rate
from fleetwear.workflows.arguments import required
from fleetwear.workflows.plan.tables import TIME_COLUMNS, VEHICLE_COLUMNS, group_names, open_table
from fleetwear.workflows.sources import as_store, choose_component
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.model import Model

if TYPE_CHECKING:
    from streams.store.store import Store

_USUAL_INTERVAL = 6.0
_SEARCHED_INTERVALS = (1.0, 2.0, 3.0, 4.0, 6.0, 9.0, 12.0, 18.0, 24.0)
# A reading that falls by this share of the way from new to failed is taken to be a new part's.
_NEW_PART_FALL = 1 / 3


@dataclass(frozen=True, kw_only=True)
class PartForecast:
    """One part's trend. The months count from its latest reading, and are infinite for never."""

    trend: Trend
    months_to_limit: float
    months_to_failure: float


@dataclass(frozen=True, kw_only=True)
class ChosenLimit:
    intervals: list[LimitPlan]  # the plan for each stop interval, the cheapest first
    wear: Wear
    rate_fit: WearRateFit | None  # if the wear rate was fitted to readings
    parts: list[PartForecast]  # the nearest to the limit first
    warnings: list[str]

    @property
    def best(self) -> LimitPlan:
        return self.intervals[0]


def choose_limit(
    file: str | Path | None = None,
    *,
    initial: float | None = None,
    failure: float | None = None,
    shape: float | None = None,
    scale: float | None = None,
    interval: float | Sequence[float] = (),
    preventive: float | None = None,
    corrective: float | None = None,
    stop_cost: float = 0,
    limit: float | None = None,
    store: "Store | str | Path | None" = None,
    model: Model | str | Path | None = None,
    component: str | None = None,
    options: ReadOptions | None = None,
) -> ChosenLimit:
    """`fleetwear plan limit`: the reading past which to replace a part, and how often to stop.

    The wear rate is `shape` and `scale`, or else is fitted to the readings in `file` or `store`.
    The model's component gives what is left. With `limit`, that one is priced in place of the best.
    Raises InputError for a missing or impossible value, or if the readings allow no fit.
    """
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
    with collect_warnings(options) as (options, warnings):
        trends = _file_trends(file, reading, fall, options) if file else None
        if store and chosen and reading:
            from streams.analysis.readings import reading_trends

            trends = reading_trends(as_store(store), chosen.name, reading, fall)
        fit = None if trends is None or (shape and scale) else fit_wear_rate(trends)
        rate = mode.wear_rate if mode else None
        fitted = Weibull(fit.shape.value, fit.scale.value) if fit else rate
        wear = Wear(
            initial,
            failure,
            Weibull(
                required("--shape", shape, fitted.shape if fitted else None),
                required("--scale", scale, fitted.scale if fitted else None),
            ),
            required("--preventive", preventive, part.preventive_cost if part else None),
            required("--corrective", corrective, part.failure_cost() if part else None),
            stop_cost,
        )
        plans = _plans(wear, np.atleast_1d(interval).tolist(), limit)
        for warning in fit.warnings if fit else ():
            options.warn(warning)
        if len(plans) > 1 and not stop_cost:
            options.warn("with no --stop-cost stops are free, which favours the shortest interval")
    parts = [
        PartForecast(
            trend=trend,
            months_to_limit=trend.months_to(plans[0].limit),
            months_to_failure=trend.months_to(failure),
        )
        for trend in trends or ()
    ]
    parts.sort(key=lambda own: own.months_to_limit)
    return ChosenLimit(intervals=plans, wear=wear, rate_fit=fit, parts=parts, warnings=warnings)


def _plans(wear: Wear, intervals: Sequence[float], limit: float | None) -> list[LimitPlan]:
    intervals = intervals or (_SEARCHED_INTERVALS if wear.stop_cost else [_USUAL_INTERVAL])
    if limit is None:
        return plan_limit(wear, intervals)
    priced = (price_limit(wear, limit, months) for months in intervals)
    return sorted(priced, key=lambda plan: plan.cost_per_month)


def _file_trends(
    file: str | Path, name: str | None, fall: float, options: ReadOptions
) -> list[Trend]:
    names = ["reading", name, f"readings.{name}"] if name else ["reading"]
    table = open_table(file, options, [*VEHICLE_COLUMNS, *TIME_COLUMNS, "part", *names])
    values = table.numbers(table.first_column(names) or "reading", required=False)
    times = table.times(table.first_column(TIME_COLUMNS) or "time")
    days = (times - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    vins = group_names(table, table.first_column(VEHICLE_COLUMNS) or "vin")
    parts = table.texts("part") if table.has("part") else [None] * len(table)
    rows = np.flatnonzero(~np.isnan(values))
    return fit_trends(
        [vins[row] for row in rows],
        [parts[row] or "" for row in rows],
        days[rows] / DAYS_PER_MONTH,
        values[rows],
        fall,
    )
