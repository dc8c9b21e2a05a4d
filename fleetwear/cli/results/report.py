"""`fleetwear report`: the fleet as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, progress, say, warn


def command(
    location: StoreArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="By default DIR/report.html; for S3, in the current folder."
        ),
    ] = None,
    dealer: Annotated[str | None, typer.Option(help="Show only this dealer's trucks.")] = None,
    rows: Annotated[int, typer.Option(min=1, help="The most rows in any one list.")] = 500,
    as_json: JsonFlag = False,
) -> None:
    """Write one self-contained HTML page: what to replace, where, when and why."""
    from fleetwear.report.page import write_report
    from streams.store.store import Store
    from streams.wording import counted

    store = Store.open(location)
    path = out or Path("." if store.location.startswith("s3://") else location, "report.html")
    with progress("Making the report", 100) as advance:
        headline = write_report(store, path, dealer, rows, lambda share: advance(100 * share))
    for warning in headline.model_warnings:
        warn(warning)
    if as_json:
        print_json({"report": str(path), **headline._asdict()})
        return
    trucks = counted(headline.trucks, "simulated truck" if headline.simulated else "truck")
    say(f"Wrote {path}: {trucks}, {counted(headline.open_replacements, 'part')} to replace.")
    if headline.open_call_ins:
        say(f"{counted(headline.open_call_ins, 'part')} cannot wait for a stop: call the truck in.")
    if headline.trucks_in_doubt:
        say(f"The advice for {counted(headline.trucks_in_doubt, 'truck')} is in doubt.")
