"""Options that several plans share."""

from typing import Annotated

import typer

FromComponent = Annotated[
    str | None,
    typer.Option("--component", help="Take what no flag gives from this component of the model."),
]
PreventiveCost = Annotated[
    float | None, typer.Option("--preventive", help="The cost of a replacement at a stop.")
]
CorrectiveCost = Annotated[
    float | None, typer.Option("--corrective", help="The cost of a failure, downtime included.")
]
