"""`fleetwear backup`: a consistent copy of a store."""

from typing import Annotated

import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, progress, say
from streams.wording import counted


def command(
    location: StoreArgument,
    destination: Annotated[
        str,
        typer.Argument(
            metavar="DEST", help="An empty folder or S3 prefix, or an earlier backup of DIR."
        ),
    ],
    as_json: JsonFlag = False,
) -> None:
    """Copy a store, even while workers write. Only what DEST lacks is copied.

    To restore, stop the workers, move DIR away, and back up the backup into DIR.
    """
    from fleetwear.workflows.store.backup import back_up_store

    with progress("Copying files") as advance:
        done = back_up_store(location, destination, advance)
    if as_json:
        print_json(done)
        return
    say(
        f"{destination} has {counted(done.files, 'file')} ({done.bytes / 1e6:,.1f} MB). "
        f"Copied now: {done.files_copied:,} ({done.bytes_copied / 1e6:,.1f} MB)."
    )
