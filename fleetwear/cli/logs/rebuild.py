"""`fleetwear rebuild`: state anew from the archive."""

from fleetwear.cli.inputs import parse_moment
from fleetwear.cli.options import JsonFlag, ModelFile, StoreArgument, Until
from fleetwear.cli.output import print_json, progress, say
from fleetwear.cli.summary import print_summary
from schemas.errors import InputError


def command(
    location: StoreArgument,
    model_file: ModelFile = None,
    until: Until = None,
    json: JsonFlag = False,
) -> None:
    """Work out ages and decisions anew from the archive, late records included."""
    from replay.rebuild import rebuild_live, rebuild_replayed
    from schemas.model_file import load_model
    from streams.store.store import Store

    store = Store.open(location)
    model = None if model_file is None else load_model(model_file)
    if store.kind == "replay":
        end = None if until is None else parse_moment(until, "--until")
        with progress("Recomputing records") as advance:
            summary = rebuild_replayed(store, model, end, advance)
        print_summary(summary, store.location, json)
        return
    if until is not None:
        raise InputError("--until does not apply to a live store, which follows the workers' clock")
    with progress("Recomputing partitions") as advance:
        outcome = rebuild_live(store, model, advance)
    if json:
        print_json(outcome)
    else:
        say(f"The workers have recomputed {outcome.by_workers} of {outcome.partitions} partitions.")
        if outcome.by_workers < outcome.partitions:
            say(
                "The rest have no worker. Their ages are rebuilt; decisions follow once one starts."
            )
