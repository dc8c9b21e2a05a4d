"""`fleetwear schema`: export JSON Schema."""

from pathlib import Path
from typing import Annotated

import msgspec
import typer

from fleetwear.cli.options import JsonFlag
from fleetwear.cli.output import print_json, warn
from schemas.errors import InputError


def command(
    topic: Annotated[
        str | None, typer.Argument(help="A topic such as fms.status, or `model`. By default, all.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write TOPIC.schema.json files to this folder.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Print the JSON Schema of each topic's messages, and of the model file. It is always JSON."""
    from schemas.json_schema import json_schemas

    schemas = json_schemas()
    if topic is not None:
        if topic not in schemas:
            raise InputError(f'"{topic}" is not one of: {", ".join(schemas)}')
        schemas = {topic: schemas[topic]}
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        for name, schema in schemas.items():
            data = msgspec.json.format(msgspec.json.encode(schema))
            (out / f"{name}.schema.json").write_bytes(data + b"\n")
        warn(f"{len(schemas)} schemas written to {out}", label="")
    if out is None or json:
        print_json(schemas if topic is None else schemas[topic], indent=True)
