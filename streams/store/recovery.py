"""Getting lost rows back: from a file that was put back, or from files that no commit lists.

A copy of a running store, or a log that has lost its end, lists files that a compaction has
removed, and does not list the merged one.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from msgspec.structs import replace

from streams.store.catalog import UNREADABLE, Catalog, Change, DataFile, Loss
from streams.store.damage import fault_of
from streams.store.folder import Folder, copy_file
from streams.store.layout import APPENDED, ARCHIVE, new_path
from streams.store.log import Log, abandoned_files, new_id, unlisted_files
from streams.store.losses import aside_path
from streams.store.salvage import described
from streams.store.writing import sources_of


@dataclass
class Recovered:
    files: list[DataFile] = field(default_factory=list)  # newly listed
    mended: list[str] = field(default_factory=list)  # the losses that are none any more


def recover(log: Log) -> Recovered:
    """List such files, and forget the losses whose rows they are sure to have. One commit."""
    folder, before, found = log.folder, log.read(), Recovered()
    lost = [loss.file for loss in before.losses if loss.file]
    unread = [file for file in before.listed.values() if file.crc == UNREADABLE]
    if not lost and not unread:
        return found
    present = {entry.path for table in APPENDED for entry in folder.entries(table)}
    for file in (*lost, *unread):
        if file.path in present and fault_of(folder, file) is None:
            found.mended.append(file.path)
            has_none = file.crc in (None, UNREADABLE)
            found.files.append(described(folder, file, file.partitions) if has_none else file)
    wanted = sorted(set(unlisted_files(present, before)) - set(abandoned_files(present, before)))
    copies = [copy for path in wanted if (copy := _own_copy(folder, path, before.partitions))]
    found.files += copies
    sources = _sources(folder, copies, before)
    found.mended += [f.path for f in lost if f.path in sources and f.path not in found.mended]
    if found.files or found.mended:
        log.commit(lambda catalog: _change(catalog, found))
    # The commit has fenced their writers, but one may have been first.
    for path in (*unlisted_files(wanted, log.last_read), *map(aside_path, found.mended)):
        folder.remove(path)
    return found


def forget_losses(log: Log, losses: Sequence[Loss]) -> None:
    """Their doubts go, and the rows stay lost."""
    if losses:
        log.commit(lambda now: Change(losses=[one for one in now.losses if one not in losses]))


def _own_copy(folder: Folder, path: str, partitions: int) -> DataFile | None:
    """Under a new name, since the file's writer may be alive, and may yet remove it."""
    file = DataFile(path, 0)
    copy = DataFile(new_path(file.table, file.partition, file.stamp_us), 0)
    with suppress(FileNotFoundError):
        copy_file(folder, path, folder, copy.path)
        if (copy := described(folder, copy, partitions)).crc != UNREADABLE:
            return copy
        folder.remove(copy.path)
    return None


def _sources(folder: Folder, copies: Sequence[DataFile], catalog: Catalog) -> set[str]:
    """What these files were merged from; also the listed ones, which a new log may have found."""
    places = {(loss.file.table, loss.partition) for loss in catalog.losses if loss.file}
    uncommitted = (
        file
        for file in catalog.listed.values()
        if not file.commit and (file.table, file.partition) in places
    )
    sources: set[str] = set()
    for file in (*copies, *uncommitted):
        if fault_of(folder, file) is None:
            with folder.local_copy(file.path) as local:
                sources.update(sources_of(local))
    return sources


def _change(catalog: Catalog, found: Recovered) -> Change:
    # As the newest, so that a saved state that stays takes in their records when it is loaded.
    files = [replace(file, commit=catalog.version + 1) for file in found.files]
    losses = [loss for loss in catalog.losses if loss.name not in found.mended]
    change = Change(add=files, losses=losses)
    lacking = [loss.file for loss in losses if loss.file and loss.file.table in ARCHIVE]
    for number in range(catalog.partitions):
        own = [file for file in files if _is_of(catalog, number, file)]
        # The state may have been worked out without them. It is kept while it may also be the last
        # to have what another lost file held, unless it would then never get this paperwork.
        anew = any(file.table == "inputs" and file.path in found.mended for file in own) or (
            any(file.table in ARCHIVE for file in own)
            and not any(_is_of(catalog, number, file) for file in lacking)
        )
        if own:
            progress = catalog.of(number)
            has_state = progress.has_state and not anew
            change.progress[number] = replace(progress, claim=new_id(), has_state=has_state)
    return change


def _is_of(catalog: Catalog, partition: int, file: DataFile) -> bool:
    return file.partition == partition or file.partitions != catalog.partitions
