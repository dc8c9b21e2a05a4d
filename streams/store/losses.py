"""Setting damaged files aside, and which trucks a loss concerns."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

import pyarrow as pa
from msgspec.structs import replace

from decision.calendar import time_of
from streams.store.catalog import Catalog, Change, DataFile, Loss, vin_hash
from streams.store.checksums import DamagedFile
from streams.store.folder import Folder, copy_file
from streams.store.layout import APPENDED, ARCHIVE, CURRENT, DAMAGED
from streams.store.log import Log, new_id

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


def aside_path(path: str) -> str:
    return f"{DAMAGED}/{path.replace('/', '-')}"


def set_aside(log: Log, file: DataFile, cause: str) -> None:
    """Take a file out of the store, and keep what is left of it. Harmless to repeat.

    One of an appended table becomes a loss. Any other can be made again, and the partition's
    writer is made to start over, so that it does.
    """

    def plan(catalog: Catalog) -> Change:
        if file.path not in catalog.listed:
            return Change()
        change, own = Change(remove=[file.path]), catalog.of(file.partition)
        if file.table in APPENDED:
            loss = Loss(file.path, cause, file.partition, file.partitions, file)
            change.losses = [*catalog.losses, loss]
        elif file.table not in ("folded", "demand"):
            has_state = own.has_state and file.table in CURRENT
            change.progress[file.partition] = replace(own, claim=new_id(), has_state=has_state)
            change.unwritten = [file.path] if file.table in CURRENT else []
        return change

    keep_aside(log.folder, file.path)
    log.commit(plan)
    log.folder.remove(file.path)


def keep_aside(folder: Folder, path: str) -> None:
    """Copy what is left of a file, if anything is."""
    with suppress(FileNotFoundError):
        copy_file(folder, path, folder, aside_path(path))


def despite_damage(
    log: Log, work: Callable[[], _Result], warn: Callable[[str], None] = _log.warning
) -> _Result:
    """Run `work`, and again after setting aside each damaged file that it meets."""
    while True:
        try:
            return work()
        except DamagedFile as error:
            set_aside(log, error.file, error.cause)
            warn(f"{log.folder.location}: {error.file.path} {error.cause}, and is set aside")


def held_by(files: Iterable[DataFile], vins: Sequence[str]) -> list[DataFile]:
    """The files that may hold any of these trucks."""
    wanted = set(map(vin_hash, vins))
    homes: dict[int, set[int]] = {}

    def may_hold(file: DataFile) -> bool:
        if (hashes := file.hashes()) is not None:
            return not wanted.isdisjoint(hashes)
        if file.partitions not in homes:
            homes[file.partitions] = set(homes_of(vins, file.partitions))
        return file.partition in homes[file.partitions]

    return list(filter(may_hold, files))


def concerned(loss: Loss, vins: Sequence[str]) -> list[str]:
    """Those of the trucks whose data may be in the loss."""
    hashes = loss.file.hashes() if loss.file else None
    if hashes is not None:
        return [vin for vin in vins if vin_hash(vin) in hashes]
    homes = homes_of(vins, loss.partitions)
    return [vin for vin, home in zip(vins, homes, strict=True) if home == loss.partition]


def doubt_details(losses: Sequence[Loss], vins: Sequence[str]) -> dict[str, str]:
    """For each of these trucks that a loss concerns, the text of its doubt."""
    details: dict[str, str] = {}
    for loss in losses:
        if not (loss.file and loss.file.table == "rejects"):
            detail = (
                f"{told(loss)}. Put back or send again what `fleetwear check` names, and then run "
                "it with --repair or --accept-losses."
            )
            details = dict.fromkeys(concerned(loss, vins), detail) | details
    return details


def shortfalls(catalog: Catalog, table: str) -> list[str]:
    """Why a table may lack rows, each in a sentence with no full stop."""
    lost = [
        told(loss)
        for loss in catalog.losses
        if table in ((loss.file.table,) if loss.file else ARCHIVE)
    ]
    unwritten = (path for path in catalog.unwritten if path.startswith(f"{table}/"))
    return lost + [f"The file {path} was set aside, and is not yet made anew" for path in unwritten]


def told(loss: Loss) -> str:
    """What is lost, in a sentence with no full stop."""
    if loss.file is None:
        return f"Messages are missing from {loss.name}: {loss.cause}"
    return f"The file {loss.name} {loss.cause}. It held {holdings(loss.file)}"


def holdings(file: DataFile) -> str:
    if file.first is None or file.last is None:
        return f"{file.rows:,} rows of {file.table}" if file.rows else file.table
    days = f"{time_of(file.first):%F} to {time_of(file.last):%F}"
    return f"{file.rows:,} rows of {file.table} from {days}"


def homes_of(vins: Sequence[str], partitions: int) -> list[int]:
    if partitions == 1 or not vins:
        return [0] * len(vins)
    from streams.routing import partitions_of  # loads numba

    homes: list[int] = partitions_of(pa.array(vins, pa.string()), partitions).tolist()
    return homes
