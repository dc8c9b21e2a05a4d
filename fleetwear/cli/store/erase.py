"""`fleetwear erase`: remove one truck for good."""

from typing import Annotated

import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, progress, say, warn
from streams.wording import counted


def command(
    location: StoreArgument,
    vin: Annotated[str, typer.Argument(metavar="VIN", help="The truck.")],
    as_json: JsonFlag = False,
) -> None:
    """Remove a truck from a store for good. Safe while workers run.

    All that comes for this truck later is dropped, and that cannot be undone.
    """
    from fleetwear.workflows.store.erase import erase_truck

    with progress("Searching files") as advance:
        done = erase_truck(location, vin, advance)
    for path in done.left:
        warn(f"{path} names the truck too. It is not the store's, and is left for you to remove")
    if as_json:
        print_json(done)
        return
    say(f"{done.vin} is erased; {counted(done.files_rewritten, 'file')} rewritten.")
    if done.rows:
        say(f"Rows removed: {', '.join(f'{n:,} of {table}' for table, n in done.rows.items())}.")
    for path in done.removed:
        say(f"Removed {path}, which may have held it.")
    for path in done.in_use:
        say(f"{path} is in use, and may still name it. Run this again while its worker is stopped.")
    say("Kafka's input and output topics, backups and your own logs are not reached.")
