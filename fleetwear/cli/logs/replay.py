"""`fleetwear replay`: the whole pipeline with no broker."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from fleetwear.cli.inputs import parse_moment, with_inputs
from fleetwear.cli.options import LATENESS_DAYS, LEAD_DAYS, JsonFlag, Learn, ModelFile, Until
from fleetwear.cli.output import progress
from fleetwear.cli.summary import print_summary
from replay.inputs import Inputs

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Numba and the ledgers make many objects that last. Searching them takes up to a second."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python searches them several times more as it shuts down
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@with_inputs
@_collecting_seldom()
def command(
    inputs: Inputs,
    out: Annotated[
        str, typer.Option(metavar="DIR", help="The store to make, or to add these logs to.")
    ],
    until: Until = None,
    model_file: ModelFile = None,
    lateness_days: Annotated[int | None, LATENESS_DAYS] = None,
    lead_days: Annotated[int | None, LEAD_DAYS] = None,
    learn: Learn = None,
    json: JsonFlag = False,
) -> None:
    """Turn logs into ages and decisions, with no broker.

    A store keeps its model, lateness, lead and --learn until a run gives others. They start as the
    built-in model, 14 days and no learning.
    """
    from replay.files import replay_inputs
    from schemas.model_file import load_model

    model = None if model_file is None else load_model(model_file)
    end = None if until is None else parse_moment(until, "--until", inputs.options.timezone)
    with progress("Replaying records") as advance:
        summary, store, logs = replay_inputs(
            inputs,
            out,
            model=model,
            until=end,
            lateness_days=lateness_days,
            lead_days=lead_days,
            on_progress=advance,
            learn=learn,
        )
    print_summary(summary, store.location, json)
    logs.check_usable()
