"""`fleetwear plan usage`: severity, equivalent use and adapted intervals."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, warn
from fleetwear.cli.parameters import number
from fleetwear.cli.plan.options import FromComponent
from replay.readers.options import ReadOptions

if TYPE_CHECKING:
    from fleetwear.workflows.plan.usage import WeighedUsage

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
    from fleetwear.plots.usage import plot_usage
    from fleetwear.workflows.plan.usage import weigh_usage

    usage = weigh_usage(
        file,
        severities=severities,
        by=by,
        total=total,
        life=life,
        life_severity=_severity(life_severity),
        max_interval=max_interval,
        model=model,
        component=component,
        options=options,
    )
    if plot:
        plot_usage(usage, plot, warn)
    if json:
        fleet = {key: value for key, value in vars(usage.fleet).items() if key != "name"}
        print_json(fleet | {"life_at_severity_1": usage.life_at_severity_1, "groups": usage.groups})
    else:
        _show(usage)


def _severity(text: str) -> float | Literal["fleet"] | None:
    """None for the flag's default, which needs no --life."""
    if text.lower() == "fleet":
        return "fleet"
    return None if text == "1" else number("--life-severity", text)


def _show(usage: "WeighedUsage") -> None:
    groups = [*usage.groups, usage.fleet] if len(usage.groups) > 1 else usage.groups
    headers = [usage.by or "", "amount", "equivalent use", "mean severity"]
    if usage.life_at_severity_1 is not None:
        headers.append("interval")
    rows = ((g.name, g.amount, g.equivalent_use, g.mean_severity, g.interval) for g in groups)
    print_table(headers, (row[: len(headers)] for row in rows))
