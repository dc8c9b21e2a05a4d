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
    from fleetwear.report.explanation import explain
    from fleetwear.report.narration import narrate
    from fleetwear.report.source import Source
    from schemas.inputs import clean_vin
    from streams.store.store import Store

    source = Source(Store.open(location), vin=clean_vin(vin))
    explanation = explain(source)
    text = "\n\n".join(
        "\n".join(
            [heading, *(fill(p, 96, initial_indent="- ", subsequent_indent="  ") for p in rest)]
        )
        for heading, *rest in narrate(source, explanation)
    )
    if as_json:
        facts = {"vin": explanation.truck["vin"], "simulated": source.simulated}
        print_json({**facts, **explanation._asdict(), "text": text})
    else:
        say(text)
