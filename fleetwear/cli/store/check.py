"""`fleetwear check`: verify a store, and repair it."""

from typing import TYPE_CHECKING, Annotated

import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, progress, say, warn
from streams.wording import counted

if TYPE_CHECKING:
    from fleetwear.workflows.store.check import CheckedStore
    from fleetwear.workflows.store.damage import Damage

_MOST_NAMED = 10


def command(
    location: StoreArgument,
    repair: Annotated[
        bool,
        typer.Option(
            "--repair",
            help="Set damaged files aside, take back lost ones that you have put back, and make a "
            "damaged log anew.",
        ),
    ] = False,
    accept_losses: Annotated[
        bool,
        typer.Option("--accept-losses", help="Forget what is lost, so that its doubts go."),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Verify every file of a store. Exit status 1 if any is damaged. Safe while workers run."""
    from fleetwear.workflows.store.check import check_store

    with progress("Verifying files") as advance:
        checked = check_store(
            location, repair=repair, accept_losses=accept_losses, on_progress=advance
        )
    for loss in checked.losses:
        warn(f"lost: {_told(loss)} {loss.remedy}")
    for path in checked.put_back:
        warn(f"{path} is sound and in its place again; --repair takes it back")
    for path in checked.unwritten:
        warn(f"{path} was set aside; its rows are missing until the next worker or replay writes")
    if as_json:
        print_json(checked)
    else:
        _print(checked, repair)
    if not checked.sound:
        raise typer.Exit(1)


def _print(checked: "CheckedStore", was_repaired: bool) -> None:
    for label, items in (("Dealt with", checked.repaired), ("Accepted as lost", checked.accepted)):
        for item in items:
            say(f"{label}: {_told(item)}")
    for text in checked.done:
        say(text)
    for item in checked.damaged:
        say(f"Damaged: {_told(item)} {item.remedy or ''}".rstrip())
    if checked.unlisted:
        files = counted(len(checked.unlisted), "file")
        say(f"No commit lists {files}, which is no damage: {_some(checked.unlisted)}.")
    how = "verified" if checked.has_checksums else "parsed, as format 1 has no checksums"
    verdict = "nothing is damaged"
    if checked.damaged:
        verdict = f"{len(checked.damaged):,} damaged" + ("" if was_repaired else "; run --repair")
    lost = f" Losses on record: {len(checked.losses):,}." if checked.losses else ""
    say(f"{counted(checked.files, 'file')} {how}: {verdict}.{lost}")


def _told(item: "Damage") -> str:
    is_gap = item.table is None and item.trucks
    text = f"{item.name}{':' if is_gap else ''} {item.cause}."
    if item.table:
        rows = "" if item.rows is None else f"{counted(item.rows, 'row')} of "
        days = f" from {item.first_day} to {item.last_day}" if item.first_day else ""
        text += f" It held {rows}{item.table}{days}."
    if item.trucks:
        text += f" It concerns {counted(len(item.trucks), 'truck')}: {_some(item.trucks)}."
    if item.unnamed_trucks:
        text += f" It had {counted(item.unnamed_trucks, 'truck')} that no other file names."
    return text


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more (see --json)" if more > 0 else "")
