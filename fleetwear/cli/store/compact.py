"""`fleetwear compact`: merge a store's small files, and erase old positions."""

from typing import Annotated

import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, say


def command(
    store: StoreArgument,
    position_retention_days: Annotated[
        int | None,
        typer.Option(
            envvar="FLEETWEAR_POSITION_RETENTION_DAYS",
            min=0,
            help="Erase positions older than this, for good. Their country stays.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Merge a store's small files, and erase old positions. Safe while workers and readers run."""
    from streams.store.compaction import compact
    from streams.store.store import Store

    done = compact(Store.open(store), None, position_retention_days, thorough=True)
    if as_json:
        print_json(done)
        return
    say(f"Files merged: {done.files_merged:,}, into {done.files_written:,}")
    if position_retention_days is not None:
        say(f"Files rewritten to erase positions: {done.files_erased:,}")
    if done.temporary_files_removed:
        say(f"Abandoned temporary files removed: {done.temporary_files_removed:,}")
