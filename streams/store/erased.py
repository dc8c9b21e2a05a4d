"""Telling which trucks have been erased, from hashes of their VINs."""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import asdict

from decision.arrays import Bools
from schemas.outputs import Reject
from streams.engine.mentions import SIGNS
from streams.routing import partitions_of
from streams.store.catalog import Catalog, Erasure
from streams.store.folder import Folder
from streams.store.mentions import DISTINCTIVE_CHARS, TEXTS, naming_columns
from streams.store.notes import DamagedNote, read_note, write_note

ERASED_NOTE = "erased"
_QUICK_HASHES = 2**31 - 1
_IDS = (re.compile(r"[^\W_]{17}"), re.compile(r"[^\W_]+(?:-[^\W_]+)*"), re.compile(r"[\w./-]+"))
_SMALL_NUMBER = re.compile(r"\d{1,7}")


class _Note(msgspec.Struct):
    store_id: str = ""
    erased: list[Erasure] = []


def digest_of(catalog: Catalog, vin: str) -> str:
    """Stands for a VIN in one store. Whoever knows the VIN can tell that it does."""
    return hashlib.sha256(f"{catalog.store_id}:{vin}".encode()).hexdigest()[:24]


def erasure_of(catalog: Catalog, vin: str) -> Erasure:
    quick = int(partitions_of(pa.array([vin]), _QUICK_HASHES)[0])
    return Erasure(quick, digest_of(catalog, vin))


def is_erased(catalog: Catalog, vins: pa.Array) -> Bools:
    """For each VIN of a column with no nulls."""
    if not catalog.erased or not len(vins):
        return np.zeros(len(vins), np.bool_)
    quick, digests = zip(*((one.quick, one.digest) for one in catalog.erased), strict=True)
    found = np.isin(partitions_of(vins, _QUICK_HASHES), quick)
    suspects = vins.filter(found).to_pylist()
    sure = {vin: digest_of(catalog, vin) in digests for vin in set(suspects)}
    found[found] = [sure[vin] for vin in suspects]
    return found


def erased_among(catalog: Catalog, vins: Sequence[str]) -> set[str]:
    if not catalog.erased:
        return set()
    column = pa.array(vins, pa.string())
    return set(column.filter(is_erased(catalog, column)).to_pylist())


def without_erased_rejects(catalog: Catalog, rejects: pa.Table) -> pa.Table:
    """Less those with no VIN of their own, whose original or source names an erased truck."""
    if not catalog.erased or not rejects["vin"].null_count:
        return rejects
    rows = rejects.select(naming_columns("rejects")).to_pylist()
    ids = [set() if row["vin"] else _ids_in_reject(row) for row in rows]
    erased = erased_among(catalog, list(set().union(*ids)))
    return rejects.filter([erased.isdisjoint(own) for own in ids]) if erased else rejects


def kept_rejects(catalog: Catalog, rejects: Sequence[Reject]) -> list[Reject]:
    """Those that are of no erased truck, and name none in place of their own."""
    if not catalog.erased:
        return list(rejects)
    ids = [{one.vin} if one.vin else _ids_in_reject(asdict(one)) for one in rejects]
    erased = erased_among(catalog, list(set().union(*ids)))
    return [one for one, own in zip(rejects, ids, strict=True) if erased.isdisjoint(own)]


def erased_named_in(catalog: Catalog, rows: pa.RecordBatch, table: str) -> set[str]:
    """The erased trucks that rows of one of the tables in TEXTS name, apart from their own."""
    if table == "rejects":
        ids = map(_ids_in_reject, rows.to_pylist())
    else:
        texts = (rows[name] for name in TEXTS[table])
        found = (one.filter(pc.match_substring(one, sign)) for one in texts for sign in SIGNS)
        ids = map(_ids_in, {text for one in found for text in one.to_pylist()})
    return erased_among(catalog, list(set().union(*ids)))


def _ids_in_reject(row: Mapping[str, str | None]) -> set[str]:
    coded = base64.b64decode(row["raw_base64"] or "").decode(errors="replace")
    in_source = {id for id in _ids_in(row["source"] or "") if len(id) >= DISTINCTIVE_CHARS}
    return _ids_in(f"{row['raw'] or ''} {coded}") | in_source


def _ids_in(text: str) -> set[str]:
    text = text.replace("\0", "").upper()
    found = {id for pattern in _IDS for id in pattern.findall(text)}
    return {id for id in found if not _SMALL_NUMBER.fullmatch(id)}


def note_erasures(folder: Folder, catalog: Catalog) -> None:
    """Keep a second copy, so that they outlast damage to the log."""
    write_note(folder, ERASED_NOTE, _Note(catalog.store_id, catalog.erased))


def noted_erasures(folder: Folder) -> tuple[str, list[Erasure]]:
    """The store's id, on which their digests depend, and the erasures. Empty with no sound note."""
    note = _Note()
    with suppress(DamagedNote, msgspec.ValidationError):
        note = msgspec.convert(read_note(folder, ERASED_NOTE), _Note)
    return note.store_id, note.erased
