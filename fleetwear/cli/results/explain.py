"""`fleetwear explain`: why one truck got its advice."""

from textwrap import fill
from typing import Annotated

import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, say


def command(
    location: StoreArgument,
    vin: Annotated[str, typer.Argument(metavar="VIN", help="The truck, in any letter case.")],
    as_json: JsonFlag = False,
) -> None:
    """Say in plain words why a truck got its advice."""
    from fleetwear.workflows.explain import explain_truck
    from streams.store.store import Store

    truck = explain_truck(Store.open(location), vin)
    text = "\n\n".join(
        "\n".join(
            [heading, *(fill(p, 96, initial_indent="- ", subsequent_indent="  ") for p in rest)]
        )
        for heading, *rest in truck.sections
    )
    if as_json:
        identity = {"vin": truck.vin, "simulated": truck.simulated}
        doubts = [doubt._asdict() for doubt in truck.doubts]
        print_json({**identity, **truck.facts._asdict(), "doubts": doubts, "text": text})
    else:
        say(text)
