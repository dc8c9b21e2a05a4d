"""Options that many commands share."""

from pathlib import Path
from typing import Annotated

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
ModelFile = Annotated[
    Path | None,
    typer.Option(
        "--model",
        envvar="FLEETWEAR_MODEL",
        help="A TOML model file, in place of a store's own or the built-in one.",
    ),
]
ComponentName = Annotated[
    str | None, typer.Option("--component", help="The model's component; by default its first.")
]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", help="Draw the result to this PNG, SVG or PDF file.")
]
StoreArgument = Annotated[
    str, typer.Argument(metavar="DIR", help="The store: a folder, or s3://BUCKET/PREFIX.")
]
LATENESS_DAYS = typer.Option(
    envvar="FLEETWEAR_LATENESS_DAYS",
    min=1,
    max=120,
    help="A record this far behind its truck's newest still counts without a rebuild.",
)
LEAD_DAYS = typer.Option(
    envvar="FLEETWEAR_LEAD_DAYS", min=0, max=120, help="Decide this many days before a stop."
)
Learn = Annotated[
    bool | None,
    typer.Option(
        "--learn/--no-learn",
        envvar="FLEETWEAR_LEARN",
        help="Refit the model every quarter from the fleet's lives. The store keeps the choice.",
    ),
]
Until = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Give ages and decisions as of this time."),
]
