"""`fleetwear replay`: the whole pipeline with no broker."""

from typing import Annotated

import typer

from fleetwear.cli.inputs import parse_moment, with_inputs
from fleetwear.cli.options import JsonFlag, LatenessDays, LeadDays, ModelFile, Until
from fleetwear.cli.output import progress
from fleetwear.cli.summary import print_summary
from replay.inputs import Inputs


@with_inputs
def command(
    inputs: Inputs,
    out: Annotated[
        str, typer.Option(metavar="DIR", help="The store to make, or to add these logs to.")
    ],
    until: Until = None,
    model_file: ModelFile = None,
    lateness_days: LatenessDays = 14,
    lead_days: LeadDays = 14,
    json: JsonFlag = False,
) -> None:
    """Turn logs into ages and decisions, with no broker."""
    from replay.run import replay
    from schemas.model_file import load_model
    from streams.engine.settings import EngineSettings
    from streams.store.store import Store

    model = load_model(model_file)
    settings = EngineSettings(lateness_days=lateness_days, lead_days=lead_days)
    end = None if until is None else parse_moment(until, "--until", inputs.options.timezone)
    items, input_rejects = inputs.read_fleet_inputs(model)
    logs = inputs.read_logs(model, end)
    store = Store.create(out, "replay")
    with progress("Replaying records") as advance:
        summary = replay(logs, items, store, model, settings, end, input_rejects, advance)
    print_summary(summary, store.location, json)
    logs.check_usable()
