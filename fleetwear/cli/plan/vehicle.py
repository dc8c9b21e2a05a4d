"""`fleetwear plan vehicle`: the economic life of a vehicle."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, say
from fleetwear.cli.parameters import number_list
from replay.readers.options import ReadOptions

if TYPE_CHECKING:
    from decision.planning.vehicle import EconomicLife
    from fleetwear.workflows.plan.vehicle import VehicleLife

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
    from fleetwear.plots.vehicle import plot_vehicle_life
    from fleetwear.workflows.plan.vehicle import choose_vehicle_life

    days = None
    if compare_mttr is not None:
        days = number_list("--compare-mttr", compare_mttr) if compare_mttr else []
    result = choose_vehicle_life(
        file,
        price=price,
        residual=residual,
        interest=interest,
        inflation=inflation,
        depreciation=depreciation,
        residual_years=residual_years,
        method=method,
        mttr_days=mttr_days,
        compare_mttr=days,
        options=options,
    )
    if plot:
        plot_vehicle_life(result, plot)
    if json:
        print_json(_json(result))
    else:
        _show(result)


def _json(result: "VehicleLife") -> dict[str, Any]:
    def answer(life: "EconomicLife") -> dict[str, Any]:
        years, cost, true_minimum, _ = life
        return {"economic_life": years, "annual_cost": cost, "true_minimum": true_minimum}

    return {
        **answer(result.life),
        "method": result.method,
        "depreciation": result.depreciation,
        "apparent_rate": result.vehicle.apparent_rate,
        "methods": {method: answer(life) for method, life in result.methods.items()},
        "return_on_investment": result.return_on_investment,
        "payback_year": result.payback_year,
        "years": _years(result),
        "repair_times": [{"mttr_days": t.mttr_days, **answer(t.life)} for t in result.repair_times],
    }


def _years(result: "VehicleLife") -> list[dict[str, float]]:
    columns = {"cost": result.vehicle.costs, "value": result.vehicle.values}
    columns |= {method: life.annual_costs for method, life in result.methods.items()}
    if result.returns is not None:
        columns["return_on_investment"] = result.returns
    return [
        {"year": row + 1} | {name: values[row].item() for name, values in columns.items()}
        for row in range(len(result.vehicle.costs))
    ]


def _show(result: "VehicleLife") -> None:
    from fleetwear.workflows.plan.vehicle import METHOD_NAMES

    def row(name: object, life: "EconomicLife") -> list[object]:
        note = "" if life.true_minimum else "the last year given: no true minimum"
        return [name, life.years, life.annual_cost, note]

    years = _years(result)
    headers = [METHOD_NAMES.get(key, key.replace("_", " ")) for key in years[0]]
    print_table(headers, (list(year.values()) for year in years))
    say()
    headers = ["economic life", "cost a year", ""]
    methods = (row(METHOD_NAMES[method], life) for method, life in result.methods.items())
    print_table(["method", *headers], methods)
    if times := result.repair_times:
        say()
        print_table(["days to repair", *headers], (row(t.mttr_days, t.life) for t in times))
    say(f"\nReplace the vehicle at the end of year {result.life.years}.")
    if (gain := result.return_on_investment) is not None:
        year = result.payback_year
        payback = f"It pays back in year {year}." if year else "It never pays back."
        say(f"Its return on investment by then is {gain:,.0f}. {payback}")
