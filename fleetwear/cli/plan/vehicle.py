"""`fleetwear plan vehicle`: the economic life of a vehicle."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.cli.plan import cells
from fleetwear.cli.plan.parameters import number_list
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.arrays import Floats
    from decision.planning.vehicle import Vehicle

_AMOUNTS = ("cost", "maintenance", "operating", "value", "revenue")
_NAMES = {
    "uniform": "uniform annual cost",
    "average": "average cost",
    "present_average": "present average cost",
}
_FIRST_CALENDAR_YEAR = 1900
_REPAIR_DAYS = "5,10,15,20,25,30"


@with_reading_flags
def command(
    file: Annotated[
        Path, typer.Argument(help="year, cost; perhaps maintenance, operating, value, revenue.")
    ],
    price: Annotated[float, typer.Option(help="What the vehicle costs new.")],
    residual: Annotated[float | None, typer.Option(help="Its value after the last year.")] = None,
    interest: Annotated[float, typer.Option(help="A year; 0.03 is 3%.")] = 0.0,
    inflation: Annotated[float, typer.Option(help="A year; 0.02 is 2%.")] = 0.0,
    depreciation: Annotated[
        Literal["exponential", "linear", "sum_of_digits", "market"] | None,
        typer.Option(help="By default exponential; market, the column value, with no --residual."),
    ] = None,
    residual_years: Annotated[
        int | None, typer.Option(help="The age of --residual, if not the last year.", max=1000)
    ] = None,
    method: Annotated[
        Literal["uniform", "average", "present_average"],
        typer.Option(help="The method that gives the answer. All three are shown."),
    ] = "uniform",
    mttr_days: Annotated[
        float | None, typer.Option(help="The mean time to repair behind the column maintenance.")
    ] = None,
    compare_mttr: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Repair times to try.", show_default=_REPAIR_DAYS),
    ] = None,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """The age at which to replace a vehicle, by three methods."""
    from decision.planning.vehicle import Vehicle, depreciate, with_repair_time

    if compare_mttr is not None and mttr_days is None:
        raise InputError("--compare-mttr needs --mttr-days, the repair time behind the costs")
    columns = _read(file, options)
    kind = depreciation or ("market" if residual is None and "value" in columns else "exponential")
    if kind == "market" and "value" in columns:
        values = columns["value"]
    elif kind == "market" or residual is None:
        raise InputError(f"give --residual and its depreciation, or a column value in {file}")
    else:
        values = depreciate(price, residual, len(columns["cost"]), kind, residual_years)
        if kind == "exponential" and not residual:
            warn("exponential depreciation to 0 takes all value in year 1; see --depreciation")
    vehicle = Vehicle(price, columns["cost"], values, interest, inflation)
    result = _answer(vehicle, method)
    result |= {"method": method, "depreciation": kind}
    result |= _details(vehicle, columns, result["economic_life"])
    if mttr_days is not None and "maintenance" not in columns:
        raise InputError(f"--mttr-days needs a column maintenance in {file}")
    result["repair_times"] = [
        {"mttr_days": days}
        | _answer(with_repair_time(vehicle, columns["maintenance"], mttr_days, days), method)
        for days in number_list("--compare-mttr", compare_mttr or _REPAIR_DAYS)
        if mttr_days is not None
    ]
    if not result["true_minimum"]:
        warn("the cost is least in the last year given, so that is no true minimum; add years")
    if plot:
        _draw(plot, result)
    if json:
        print_json(result)
    else:
        _show(result)


def _read(file: Path, options: ReadOptions) -> dict[str, "Floats"]:
    """The file's columns in the order of the years, with `cost` always among them."""
    import numpy as np

    table = cells.open_table(file, options, ["year", "cash_flow", *_AMOUNTS])
    years = cells.amounts(table, "year")
    order = np.argsort(years, kind="stable")
    first = years.min() // 1 if years.min() >= _FIRST_CALENDAR_YEAR else 1
    for rank in np.flatnonzero(years[order] != first + np.arange(len(years))):
        problem = f"{years[order[rank]]:g} where {first + rank:g} is due: give each year once"
        raise table.error(order[rank], "year", problem)
    columns = {name: cells.amounts(table, name) for name in _AMOUNTS if table.has(name)}
    if "cost" not in columns:
        split = columns.keys() >= {"maintenance", "operating"}
        parts = ("maintenance", "operating") if split else ("cost",)
        columns["cost"] = np.sum([cells.amounts(table, name) for name in parts], axis=0)
    if table.has("cash_flow"):
        columns["cash_flow"] = table.numbers("cash_flow")
    elif "revenue" in columns:
        columns["cash_flow"] = columns["revenue"] - columns["cost"]
    cells.warn_of_other_columns(table, ["year", "cash_flow", *_AMOUNTS])
    return {name: values[order] for name, values in columns.items()}


def _answer(vehicle: "Vehicle", method: str) -> dict[str, Any]:
    from decision.planning.vehicle import economic_life

    years, cost, true_minimum, _ = economic_life(vehicle, method)
    return {"economic_life": years, "annual_cost": cost, "true_minimum": true_minimum}


def _details(vehicle: "Vehicle", columns: dict[str, "Floats"], life: int) -> dict[str, Any]:
    from decision.planning.vehicle import economic_life, return_on_investment

    table = {"cost": vehicle.costs, "value": vehicle.values}
    table |= {method: economic_life(vehicle, method).annual_costs for method in _NAMES}
    gain = payback = None
    if "cash_flow" in columns:
        returns = table["return_on_investment"] = return_on_investment(
            vehicle, columns["cash_flow"]
        )
        gain = returns[life - 1]
        payback = next((year for year, value in enumerate(returns, 1) if value >= 0), None)
    return {
        "apparent_rate": vehicle.apparent_rate,
        "methods": {method: _answer(vehicle, method) for method in _NAMES},
        "return_on_investment": gain,
        "payback_year": payback,
        "years": [
            {"year": row + 1} | {name: values[row].item() for name, values in table.items()}
            for row in range(len(vehicle.costs))
        ],
    }


def _show(result: dict[str, Any]) -> None:
    def row(name: object, answer: dict[str, Any]) -> list[object]:
        note = "" if answer["true_minimum"] else "the last year given: no true minimum"
        return [name, answer["economic_life"], answer["annual_cost"], note]

    headers = [_NAMES.get(key, key.replace("_", " ")) for key in result["years"][0]]
    print_table(headers, (list(year.values()) for year in result["years"]))
    say()
    headers = ["economic life", "cost a year", ""]
    print_table(["method", *headers], (row(_NAMES[m], a) for m, a in result["methods"].items()))
    if times := result["repair_times"]:
        say()
        print_table(["days to repair", *headers], (row(a["mttr_days"], a) for a in times))
    say(f"\nReplace the vehicle at the end of year {result['economic_life']}.")
    if (gain := result["return_on_investment"]) is not None:
        year = result["payback_year"]
        payback = f"It pays back in year {year}." if year else "It never pays back."
        say(f"Its return on investment by then is {gain:,.0f}. {payback}")


def _draw(path: Path, result: dict[str, Any]) -> None:
    years = [year["year"] for year in result["years"]]
    with figure(path) as drawing:
        axes = drawing.subplots()
        for method, answer in result["methods"].items():
            (line,) = axes.plot(years, [y[method] for y in result["years"]], label=_NAMES[method])
            axes.plot(answer["economic_life"], answer["annual_cost"], "o", color=line.get_color())
        axes.set(xlabel="years kept (dots: the least cost)", ylabel="cost a year")
        axes.locator_params(axis="x", integer=True)
        axes.legend()
