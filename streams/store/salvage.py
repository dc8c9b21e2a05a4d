"""Making a damaged log anew, from the entries that can be read and the files that are there."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from streams.store.catalog import UNREADABLE, Catalog, Change, DataFile
from streams.store.checksums import DamagedFile, describe, read_whole
from streams.store.erased import noted_erasures
from streams.store.folder import Folder
from streams.store.layout import APPENDED, CURRENT, KEYED, Kind
from streams.store.log import DamagedLog, Log, found_catalog, new_id, unlisted_files
from streams.store.losses import homes_of
from streams.store.marker import marked_id

_MOST_PARTITIONS = 4096
_SAMPLE_TRUCKS = 512


def readable_catalog(log: Log) -> tuple[Catalog, list[DamagedLog]]:
    """What the sound entries give together, and the damage to the others."""
    catalog, damage = Catalog(), []
    for number in sorted(log.entries()):
        try:
            entry = log.read_entry(number)
        except FileNotFoundError:
            continue
        except DamagedLog as error:
            damage.append(error)
        else:
            catalog = entry.whole or catalog.after(entry.change or Change(), entry.id)
            catalog = replace(catalog, version=number)
    return catalog, damage


def remake_log(log: Log, kind: Kind) -> list[str]:
    """Returns what may not have been kept, in sentences. Any writer must start over.

    Every file of an appended table is listed, and one that should be there stays listed. The saved
    state is left unlisted, since there is no telling which files it agrees with.
    """
    folder, (known, _) = log.folder, readable_catalog(log)
    store_id, erased = noted_erasures(folder)
    found = found_catalog(folder).listed
    unlisted = unlisted_files(found, known)
    count = known.partitions
    if not known.store_id:
        count = max([count, *(f.partition + 1 for f in found.values() if f.table in CURRENT)])
    added = [described(folder, found[path], count) for path in unlisted]
    if not known.store_id:
        count = max([count, *(file.partitions for file in added if file.table in CURRENT)])
    files = [f for f in known.listed.values() if f.table not in KEYED] + added
    latest = {(f.table, f.partition): f for f in sorted(files, key=lambda f: f.stamp_us)}
    kept = [f for f in files if f.table in APPENDED or f is latest[f.table, f.partition]]
    catalog = replace(
        known,
        store_id=known.store_id or store_id or marked_id(folder) or new_id(),
        version=max(known.version, log.noted_version(), 0),
        stamp_us=max([known.stamp_us, *(file.stamp_us for file in files)]),
        partitions=count,
        listed={file.path: file for file in kept},
        progress={
            number: replace(known.of(number), claim=new_id(), has_state=False, alive_at=0)
            for number in range(count)
        },
        erased=list(dict.fromkeys([*known.erased, *erased])),
    )
    log.begin_with(catalog)
    return _not_kept(known, kind, len(added))


def described(folder: Folder, file: DataFile, likely_partitions: int) -> DataFile:
    """A file that no entry describes. Its trucks show which partition count it was written for."""
    try:
        file = describe(folder, file.path)
        vins = []
        if file.table not in ("rejects", "demand"):
            column = read_whole(folder, file, pa.schema({"vin": pa.string()}))["vin"]
            vins = pc.unique(column).drop_null()[:_SAMPLE_TRUCKS].to_pylist()
        return replace(file, partitions=_count_for(vins, file.partition, likely_partitions))
    except DamagedFile:
        return replace(file, crc=UNREADABLE, partitions=likely_partitions)


def _count_for(vins: Sequence[str], partition: int, likely: int) -> int:
    counts = (likely, *range(partition + 1, _MOST_PARTITIONS))
    return next((count for count in counts if set(homes_of(vins, count)) <= {partition}), likely)


def _not_kept(known: Catalog, kind: Kind, added: int) -> list[str]:
    texts = ["The log is made anew, and the state will be worked out from the tables."]
    if added:
        texts.append(f"{added:,} files had no checksum left. They are taken as they were found.")
    if not known.store_id:
        texts.append(
            "No list of files could be read, so one that is missing, or was set aside earlier, "
            "cannot be named. If notes/erased.json is lost too, erase those trucks again."
        )
    if kind == "live":
        unplaced = [str(n) for n in range(known.partitions) if not known.of(n).positions]
        texts.append(
            f"No position in Kafka could be read for partition {', '.join(unplaced)}."
            if unplaced and known.store_id
            else "The positions in Kafka are the last that could be read, if any."
        )
        if known.deployment is None:
            texts.append("The store no longer names its workers; the next to start will own it.")
    return texts
