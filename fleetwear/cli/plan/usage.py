"""`fleetwear plan usage`: severity, equivalent use and adapted intervals."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, warn
from fleetwear.cli.plan import cells
from fleetwear.cli.plan.parameters import FromComponent, first_of, number
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.arrays import Floats
    from replay.readers.tables import Table

_AMOUNTS = ("amount", "km", "distance", "hours", "days")
_MOST_BARS = 40

_Factors = dict[str, dict[str, float]]
_Number = float | None


@with_reading_flags
def command(
    file: Annotated[
        Path, typer.Argument(help="Use: vin, amount or share, and severity or profile columns.")
    ],
    severities: Annotated[
        Path | None, typer.Option(help="A table of factor, level and severity.")
    ] = None,
    by: Annotated[str | None, typer.Option(help="The column to group by; by default vin.")] = None,
    total: Annotated[_Number, typer.Option(help="The use that a vehicle's shares divide.")] = None,
    life: Annotated[_Number, typer.Option(help="A known life or interval, to adapt.")] = None,
    life_severity: Annotated[
        str, typer.Option(help="The mean severity at which it is known, or `fleet` for FILE's.")
    ] = "1",
    max_interval: Annotated[_Number, typer.Option(help="Never adapt to more than this.")] = None,
    model: ModelFile = None,
    component: FromComponent = None,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Weigh each vehicle's or group's use by its severity, and adapt an interval to it."""
    from decision import checks
    from decision.planning.usage import Usage, adapted_interval, summarise_groups, summarise_use

    factors, model_life = _from_model(model, component)
    factors = _read_factors(severities, options) if severities else factors
    life = first_of(life, model_life)
    if life is None and (max_interval is not None or life_severity != "1"):
        raise InputError("--life is missing, which --life-severity and --max-interval go with")
    expect = [*cells.VEHICLE_COLUMNS, *_AMOUNTS, "group", "share", "severity", *factors]
    table = cells.open_table(file, options, expect)
    owner = cells.first_column(table, (*cells.VEHICLE_COLUMNS, "group"))
    by = by or owner
    groups = cells.labels(table, by) if by else ["all"] * len(table)
    # Each vehicle's shares add up, however the vehicles are then grouped.
    owners = cells.labels(table, owner) if owner else groups
    amounts = _amounts(table, owners, None if total is None else checks.positive("--total", total))
    weights = _severities(table, factors, prefer_column=severities is None)
    fleet = summarise_use(amounts, weights)
    if not fleet.amount:
        raise InputError(f"{file}: every amount is 0")
    known_at = fleet.mean_severity
    if life_severity.lower() != "fleet":
        known_at = number("--life-severity", life_severity)

    def entry(usage: Usage) -> dict[str, Any]:
        interval = None
        if life is not None and usage.amount:
            interval = adapted_interval(life, usage.mean_severity, known_at, max_interval)
        return usage._asdict() | {"interval": interval}

    usages = summarise_groups(groups, amounts, weights)
    results = [{"name": name} | entry(usage) for name, usage in usages.items()]
    reference = None if life is None else adapted_interval(life, 1, known_at)
    if plot:
        _draw(plot, results, fleet.mean_severity)
    if json:
        print_json(entry(fleet) | {"life_at_severity_1": reference, "groups": results})
    else:
        rows = [*results, *([{"name": "all"} | entry(fleet)] if len(results) > 1 else [])]
        keys = [key for key in rows[0] if key != "interval" or life is not None]
        headers = [by or "", *(key.replace("_", " ") for key in keys[1:])]
        print_table(headers, ([row[key] for key in keys] for row in rows))


def _from_model(path: Path | None, name: str | None) -> tuple[_Factors, _Number]:
    """The model's profiles and, for a named component, its own severities and interval."""
    from schemas.model_file import load_model

    model = load_model(path)
    profiles, life = model.profiles, None
    if name is not None:
        _, part = model.component(name)
        mode = next((mode for mode in part.modes.values() if mode.age == "usage"), None)
        if mode is None:
            raise InputError(f'component "{name}" has no mode with age = "usage"')
        profiles = profiles | mode.severities
        life = part.replace_at if mode is part.modes[part.lead_mode] else None
    return {"profile": profiles} if profiles else {}, life


def _read_factors(path: Path, options: ReadOptions) -> _Factors:
    from schemas.inputs import clean_label

    table = cells.open_table(path, options, ["factor", "level", "profile", "severity"])
    column = cells.first_column(table, ("level", "profile")) or "level"
    names = cells.labels(table, "factor") if table.has("factor") else ["profile"] * len(table)
    rows = zip(names, cells.labels(table, column), cells.amounts(table, "severity"), strict=True)
    factors: _Factors = {}
    for row, (factor, level, severity) in enumerate(rows):
        if factors.setdefault(factor, {}).setdefault(clean_label(level), severity) != severity:
            raise table.error(row, column, f'"{level}" already has another severity')
    return factors


def _amounts(table: "Table", groups: list[str], total: _Number) -> "Floats":
    from decision import checks

    column = cells.first_column(table, _AMOUNTS)
    if not table.has("share") or (column and total is None):
        if total is not None:
            raise InputError(f"--total goes with a column share, which {table.source} lacks")
        return cells.amounts(table, column or "amount")
    shares = cells.amounts(table, "share", percent=True)
    sums: dict[str, float] = {}
    for group, share in zip(groups, shares.tolist(), strict=True):
        sums[group] = sums.get(group, 0) + share
    for group, added in sums.items():
        try:
            checks.share_total(f'the shares of "{group}"', added)
        except InputError as error:
            raise table.error(groups.index(group), "share", str(error)) from None
    return shares / [sums[group] for group in groups] * (total or 1)


def _severities(table: "Table", factors: _Factors, prefer_column: bool) -> "Floats":
    import numpy as np

    from decision.planning.usage import profile_severity

    if prefer_column and table.has("severity"):
        return cells.amounts(table, "severity")
    if not factors:
        raise InputError(
            f"{table.source} has no column severity; give --severities, or a --model with profiles"
        )
    profiles = list(zip(*(cells.labels(table, factor) for factor in factors), strict=True))
    known = {}
    for profile in dict.fromkeys(profiles):
        try:
            known[profile] = profile_severity(dict(zip(factors, profile, strict=True)), factors)
        except InputError as error:
            raise InputError(f"{table.place(profiles.index(profile))}, column {error}") from None
    return np.array([known[profile] for profile in profiles])


def _draw(path: Path, results: list[dict[str, Any]], fleet_severity: float) -> None:
    used = sorted((r for r in results if r["amount"]), key=lambda r: r["mean_severity"])
    if len(used) > _MOST_BARS:
        warn(f"the plot shows the {_MOST_BARS} hardest used of {len(used):,}")
    shown = used[-_MOST_BARS:]
    with figure(path, height=2 + 0.25 * len(shown)) as drawing:
        axes = drawing.subplots()
        names = [result["name"] for result in shown]
        bars = axes.barh(range(len(shown)), [r["mean_severity"] for r in shown], tick_label=names)
        intervals = (result["interval"] for result in shown)
        notes = [f"interval {x:,.{0 if x >= 100 else 2}f}" if x else "" for x in intervals]
        axes.bar_label(bars, notes, padding=3, backgroundcolor="white")
        axes.axvline(fleet_severity, color="black", linestyle=":")
        axes.margins(x=0.25)
        axes.set(xlabel="mean severity (dotted: all together)")
