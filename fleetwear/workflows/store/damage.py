"""Damage and losses as a person needs to know them: what is affected, and what to do."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

from decision.calendar import time_of
from streams.store import notes
from streams.store.catalog import Catalog, Loss, vin_hash
from streams.store.damage import Findings, vins_in
from streams.store.folder import Folder
from streams.store.layout import CURRENT, KEYED, Kind
from streams.store.losses import concerned

_REMADE: tuple[str, ...] = (*CURRENT, *KEYED)
_PUT_BACK = "Put the file back from a backup and run --repair"
_REMEDIES: dict[str, str] = {
    "records": f"{_PUT_BACK}; or send those records again, and then run --accept-losses. Until "
    "then, ages that are worked out anew lack them.",
    "inputs": f"{_PUT_BACK}; or send these trucks' paperwork again, and then run --accept-losses. "
    "A saved state still has it, but the views do not, and a rebuild drops it.",
    "rejects": f"No advice depends on it. {_PUT_BACK}, or run --accept-losses.",
    "demand": "`fleetwear plan spares --save` writes it again.",
    "": "Send those messages again, and then run --accept-losses.",
    **dict.fromkeys(("snapshots", "lives"), "`fleetwear rebuild` works it out again."),
    **dict.fromkeys(_REMADE, "Once it is set aside, it is worked out again."),
}
_MODEL_REMEDY = "Put it back from a backup, or give the model with `fleetwear rebuild --model`."


@dataclass(frozen=True, kw_only=True)
class Damage:
    """A file that is damaged or lost, or messages that never came.

    `trucks` may have had rows in it: for a file with over 2,048, all those of its partition.
    `unnamed_trucks` had rows too, and are in no sound file that could name them.
    """

    name: str
    cause: str
    table: str | None = None
    rows: int | None = None
    first_day: date | None = None
    last_day: date | None = None
    trucks: list[str] = field(default_factory=list)
    unnamed_trucks: int = 0
    remedy: str | None = None


def damage_of(folder: Folder, found: Findings) -> list[Damage]:
    files = [Loss(f.path, cause, f.partition, f.partitions, f) for f, cause in found.files.items()]
    others = [
        Damage(name=path, cause=cause, remedy=_MODEL_REMEDY if path == notes.MODEL else None)
        for path, cause in found.others.items()
    ]
    return others + told_losses(folder, found.catalog, found.kind, files)


def told_losses(
    folder: Folder, catalog: Catalog, kind: Kind, losses: Sequence[Loss]
) -> list[Damage]:
    vins = _trucks_for(folder, catalog, losses)
    return [_told(loss, kind, concerned(loss, vins)) for loss in losses]


def _told(loss: Loss, kind: Kind, trucks: list[str]) -> Damage:
    if (file := loss.file) is None:
        return Damage(name=loss.name, cause=loss.cause, trucks=trucks, remedy=_REMEDIES[""])
    remedy = _REMEDIES.get(file.table, f"{_PUT_BACK}, or run --accept-losses.")
    first, last = (None if t is None else time_of(t).date() for t in (file.first, file.last))
    return Damage(
        name=loss.name,
        cause=loss.cause,
        table=file.table,
        rows=file.rows if file.rows or file.trucks is not None else None,
        first_day=first,
        last_day=last,
        trucks=trucks,
        unnamed_trucks=len(_unmatched([loss], trucks)),
        remedy=_REMEDIES["lives"] if (file.table, kind) == ("decisions", "replay") else remedy,
    )


def _trucks_for(folder: Folder, catalog: Catalog, losses: Sequence[Loss]) -> list[str]:
    """From `trucks`; and from the other tables, if that is itself damaged or lacks some."""
    vins: set[str] = set()
    bad = {path.partition("/")[0] for path in (*catalog.unwritten, *(one.name for one in losses))}
    has_all = False
    for table in ("trucks", "ages", "inputs", "records", "snapshots") if losses else ():
        files = catalog.files(table)
        vins |= vins_in(folder, files)
        has_all |= bool(files) and table in CURRENT and table not in bad
        if has_all and not _unmatched(losses, vins):
            break
    return sorted(vins)


def _unmatched(losses: Sequence[Loss], vins: Iterable[str]) -> set[int]:
    files = (loss.file for loss in losses if loss.file and loss.file.table != "rejects")
    hashes = {number for file in files for number in file.hashes() or ()}
    return hashes.difference(map(vin_hash, vins)) if hashes else hashes
