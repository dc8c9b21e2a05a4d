"""`fleetwear plan oil`: forecasts and tests from laboratory results."""

from pathlib import Path
from typing import Annotated

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table
from fleetwear.cli.parameters import named_numbers, number_list
from replay.readers.options import ReadOptions

_SHOWN = ("vin", "quantity", "samples", "latest", "forecast", "mean", "limit", "p_value", "verdict")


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
    from fleetwear.plots.oil import plot_oil
    from fleetwear.workflows.plan.oil import assess_oil_samples

    result = assess_oil_samples(
        file,
        limit=named_numbers("--limit", limit or ()),
        readings=None if readings is None else number_list("--readings", readings),
        alpha=alpha,
        confidence=confidence,
        options=options,
    )
    if plot:
        plot_oil(result, plot)
    rows = [
        {"vin": own.vin, "quantity": own.quantity, "limit": own.limit}
        | own.assessment._asdict()
        | {"verdict": own.verdict}
        for own in result.findings
    ]
    if json:
        print_json(rows if file else rows[0])
    else:
        headers = [key.replace("_", " ") for key in _SHOWN]
        print_table(headers, ([row[key] for key in _SHOWN] for row in rows))
