"""`fleetwear plan oil`: forecasts and tests from laboratory results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, warn
from fleetwear.cli.plan import cells
from fleetwear.cli.plan.parameters import named_numbers, number_list
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.arrays import Floats
    from decision.planning.oil import OilAssessment
    from replay.readers.tables import Table

_ALIASES = {"soot": ("soot_pct", "soot_percent"), "iron": ("iron_ppm", "fe", "fe_ppm")}
_COUNTERS = ("odometer_km", "odometer", "km", "engine_hours")
_OIL_AGES = ("oil_km", "oil_hours")
_MOST_CURVES = 10


class _Series(NamedTuple):
    vehicle: str | None
    quantity: str
    readings: "Floats"  # of the oil now in the vehicle, in time order


@with_reading_flags
def command(
    file: Annotated[
        Path | None, typer.Argument(help="Samples: vin, date, soot, iron, oil_changed.")
    ] = None,
    readings: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="One filling's results, in place of FILE.")
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X", help="A column's limit; soot=1.5 and iron=90 are built in."),
    ] = None,
    alpha: Annotated[float, typer.Option(help="The weight of the newest result.")] = 0.5,
    confidence: Annotated[float, typer.Option(help="Of the one-sided t-test.")] = 0.95,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Forecast each vehicle's next oil result, and test its mean against the limit."""
    import numpy as np

    from decision.planning.oil import LIMITS, assess_oil

    given = {name.lower(): x for name, x in named_numbers("--limit", limit or ()).items()}
    limits = LIMITS | given
    if file and readings is None:
        series = _read(file, options, limits, list(given))
    elif readings is not None and not file and len(given) <= 1:
        values = np.array(number_list("--readings", readings))
        series = [_Series(None, next(iter(given), "soot"), values)]
    else:
        raise InputError("give either a FILE of samples, or --readings with at most one --limit")
    results = []
    for vehicle, quantity, values in series:
        found = assess_oil(values, limits[quantity], alpha, confidence)
        about = {"vin": vehicle, "quantity": quantity, "limit": limits[quantity]}
        results.append(about | found._asdict() | {"verdict": _verdict(found)})
    if plot:
        _draw(plot, series, results, alpha)
    if json:
        print_json(results if file else results[0])
    else:
        keys = ["vin", "quantity", "samples", "latest", "forecast", "mean", "limit", "p_value"]
        keys += ["verdict"]
        print_table(
            [key.replace("_", " ") for key in keys], ([r[k] for k in keys] for r in results)
        )


def _read(
    file: Path, options: ReadOptions, limits: dict[str, float], asked: list[str]
) -> list[_Series]:
    import numpy as np

    table = cells.open_table(file, options, [*cells.VEHICLE_COLUMNS, *cells.TIME_COLUMNS, *limits])
    columns = {q: cells.first_column(table, (q, *_ALIASES.get(q, ()))) for q in limits}
    wanted = {q: name or q for q, name in columns.items() if name or q in asked}
    if not wanted:
        raise InputError(f"{file} has no column soot or iron; name others with --limit NAME=X")
    values = {q: cells.amounts(table, name, False, percent=True) for q, name in wanted.items()}
    vehicle = cells.first_column(table, cells.VEHICLE_COLUMNS)
    if not vehicle:
        warn(f"{file} has no column vin, so it is taken as one vehicle's")
    vehicles = cells.labels(table, vehicle) if vehicle else [None] * len(table)
    moments = _moments(table)
    # Overlapping exports repeat a sample, which must not count twice in the test.
    rows: dict[str | None, dict[tuple[float, bytes], int]] = {}
    for row in np.argsort(moments, kind="stable").tolist():
        sample = moments[row], np.array([column[row] for column in values.values()]).tobytes()
        rows.setdefault(vehicles[row], {}).setdefault(sample, row)
    before, after = (
        table.flags(name) if table.has(name) else np.zeros(len(table), bool)
        for name in ("new_oil", "oil_changed")
    )
    ages = [cells.amounts(table, name, False) for name in _OIL_AGES if table.has(name)]
    if not (ages or table.has("new_oil") or table.has("oil_changed")):
        warn(f"{file} has no column oil_changed, new_oil or oil_km, so no oil change is assumed")
    series = []
    for name in dict.fromkeys(vehicles):
        own = np.array(list(rows[name].values()))
        starts = [0, *np.flatnonzero(before[own]), *(np.flatnonzero(after[own]) + 1)]
        for age in ages:
            known = np.flatnonzero(~np.isnan(age[own]))
            starts += known[1:][np.diff(age[own][known]) < 0].tolist()
        series += [_Series(name, q, column[own[max(starts) :]]) for q, column in values.items()]
    return series


def _moments(table: "Table") -> "Floats":
    """Numbers that put the rows in time order."""
    import numpy as np

    if name := cells.first_column(table, cells.TIME_COLUMNS):
        return table.times(name).astype(float)
    if name := cells.first_column(table, _COUNTERS):
        return table.numbers(name)
    warn(f"{table.source} has no column date or odometer_km, so its rows are taken to be in order")
    return np.arange(len(table), dtype=float)


def _verdict(found: "OilAssessment") -> str:
    findings = {
        "no sample of this oil": not found.samples,
        "mean above the limit": found.mean_above_limit,
        "forecast above the limit": found.forecast_above_limit,
        "latest above the limit": found.latest_above_limit,
    }
    return next((words for words, holds in findings.items() if holds), "within the limit")


def _draw(path: Path, series: list[_Series], results: list[dict[str, Any]], alpha: float) -> None:
    import numpy as np

    from decision.planning.oil import smooth

    limits = {result["quantity"]: result["limit"] for result in results}
    with figure(path, height=1 + 3.5 * len(limits)) as drawing:
        panels = drawing.subplots(len(limits), squeeze=False)[:, 0]
        for axes, (quantity, limit) in zip(panels, limits.items(), strict=True):
            own = [
                (s.vehicle, s.readings[~np.isnan(s.readings)])
                for s in series
                if s.quantity == quantity
            ]
            own = sorted((pair for pair in own if len(pair[1])), key=lambda pair: -pair[1][-1])
            for vehicle, values in own[:_MOST_CURVES]:
                numbers = np.arange(1, len(values) + 1)
                (dots,) = axes.plot(numbers, values, "o", label=vehicle or "results")
                axes.plot(numbers + 1, smooth(values, alpha), color=dots.get_color())
            axes.axhline(limit, color="black", linestyle=":", label="limit")
            axes.set(xlabel="sample since the oil change", ylabel=quantity)
            axes.locator_params(axis="x", integer=True)
            axes.legend()
        drawing.suptitle(f"Dots: results. Lines: forecasts. The {_MOST_CURVES} highest at most.")
