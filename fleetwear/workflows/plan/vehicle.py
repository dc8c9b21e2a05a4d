"""The economic life of a vehicle, from a table of its yearly costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from decision.arrays import Floats
from decision.planning.vehicle import (
    EconomicLife,
    Vehicle,
    depreciate,
    economic_life,
    return_on_investment,
    with_repair_time,
)
from fleetwear.workflows.plan.tables import open_table, warn_of_other_columns
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.errors import InputError

METHOD_NAMES = {
    "uniform": "uniform annual cost",
    "average": "average cost",
    "present_average": "present average cost",
}

_AMOUNTS = ("cost", "maintenance", "operating", "value", "revenue")
_FIRST_CALENDAR_YEAR = 1900
_REPAIR_DAYS = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0)


@dataclass(frozen=True, kw_only=True)
class RepairTimeLife:
    """The economic life if repairs took this long."""

    mttr_days: float
    life: EconomicLife


@dataclass(frozen=True, kw_only=True)
class VehicleLife:
    """The returns and the payback year are None unless the table has revenue or cash flows."""

    life: EconomicLife  # by `method`
    method: str
    methods: dict[str, EconomicLife]  # by each of the three
    depreciation: str
    vehicle: Vehicle  # each year's cost and value
    repair_times: list[RepairTimeLife]
    returns: Floats | None  # the return on investment after each year
    return_on_investment: float | None  # at the end of the economic life
    payback_year: int | None  # None too if it never pays back
    warnings: list[str]


def choose_vehicle_life(
    file: str | Path,
    *,
    price: float,
    residual: float | None = None,
    interest: float = 0.0,
    inflation: float = 0.0,
    depreciation: Literal["exponential", "linear", "sum_of_digits", "market"] | None = None,
    residual_years: int | None = None,
    method: Literal["uniform", "average", "present_average"] = "uniform",
    mttr_days: float | None = None,
    compare_mttr: Sequence[float] | None = None,
    options: ReadOptions | None = None,
) -> VehicleLife:
    """`fleetwear plan vehicle`: the age at which to replace a vehicle, by three methods.

    Its value falls from `price` to `residual`, or is the file's column `value`. With `mttr_days`,
    the repair time behind the column `maintenance`, each time in `compare_mttr` is tried too.
    Raises InputError for a missing year, an unusable cell or an impossible value.
    """
    if compare_mttr is not None and mttr_days is None:
        raise InputError("--compare-mttr needs --mttr-days, the repair time behind the costs")
    with collect_warnings(options) as (options, warnings):
        columns = _read(file, options)
        by_market = residual is None and "value" in columns
        kind = depreciation or ("market" if by_market else "exponential")
        if kind == "market" and "value" in columns:
            values = columns["value"]
        elif kind == "market" or residual is None:
            raise InputError(f"give --residual and its depreciation, or a column value in {file}")
        else:
            values = depreciate(price, residual, len(columns["cost"]), kind, residual_years)
            if kind == "exponential" and not residual:
                options.warn(
                    "exponential depreciation to 0 takes all value in year 1; see --depreciation"
                )
        vehicle = Vehicle(price, columns["cost"], values, interest, inflation)
        life, repair_times = economic_life(vehicle, method), []
        if mttr_days is not None:
            if "maintenance" not in columns:
                raise InputError(f"--mttr-days needs a column maintenance in {file}")
            for days in compare_mttr or _REPAIR_DAYS:
                other = with_repair_time(vehicle, columns["maintenance"], mttr_days, days)
                repair_times.append(
                    RepairTimeLife(mttr_days=days, life=economic_life(other, method))
                )
        if not life.true_minimum:
            options.warn(
                "the cost is least in the last year given, so that is no true minimum; add years"
            )
    returns = gain = payback = None
    if "cash_flow" in columns:
        returns = return_on_investment(vehicle, columns["cash_flow"])
        gain = returns[life.years - 1].item()
        payback = next((year for year, value in enumerate(returns, 1) if value >= 0), None)
    return VehicleLife(
        life=life,
        method=method,
        methods={name: economic_life(vehicle, name) for name in METHOD_NAMES},
        depreciation=kind,
        vehicle=vehicle,
        repair_times=repair_times,
        returns=returns,
        return_on_investment=gain,
        payback_year=payback,
        warnings=warnings,
    )


def _read(file: str | Path, options: ReadOptions) -> dict[str, Floats]:
    """The file's columns in the order of the years, with `cost` always among them."""
    table = open_table(file, options, ["year", "cash_flow", *_AMOUNTS])
    years = table.amounts("year")
    order = np.argsort(years, kind="stable")
    first = years.min() // 1 if years.min() >= _FIRST_CALENDAR_YEAR else 1
    for rank in np.flatnonzero(years[order] != first + np.arange(len(years))):
        problem = f"{years[order[rank]]:g} where {first + rank:g} is due: give each year once"
        raise table.error(order[rank], "year", problem)
    columns = {name: table.amounts(name) for name in _AMOUNTS if table.has(name)}
    if "cost" not in columns:
        split = columns.keys() >= {"maintenance", "operating"}
        parts = ("maintenance", "operating") if split else ("cost",)
        columns["cost"] = np.sum([table.amounts(name) for name in parts], axis=0)
    if table.has("cash_flow"):
        columns["cash_flow"] = table.numbers("cash_flow")
    elif "revenue" in columns:
        columns["cash_flow"] = columns["revenue"] - columns["cost"]
    warn_of_other_columns(table, ["year", "cash_flow", *_AMOUNTS], options)
    return {name: values[order] for name, values in columns.items()}
