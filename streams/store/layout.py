"""The store's tables, and how their files are named and listed."""

import re
import secrets
from typing import Literal, NamedTuple

import pyarrow as pa

from schemas import tables
from streams.store.folder import Folder

FORMAT_VERSION = 2
MARKER = "fleetwear.json"
NOTES = "notes"

Kind = Literal["replay", "live"]
Appended = Literal["records", "rejects", "snapshots", "lives", "decisions", "inputs"]
Replaced = Literal["trucks", "ages", "doubts", "demand"]

WRITTEN = pa.field("written", tables.TIME)

# `body` is the input as JSON. Arrival order is by `written`, then `sequence`.
INPUTS = pa.schema(
    {"vin": pa.string(), "kind": pa.string(), "body": pa.string(), "sequence": pa.int64()}
)

APPENDED: dict[str, pa.Schema] = {
    "records": tables.RECORDS,
    "rejects": tables.REJECTS.append(WRITTEN),
    "snapshots": tables.SNAPSHOTS.append(WRITTEN),
    "lives": tables.LIVES.append(WRITTEN),
    "decisions": tables.DECISIONS.append(WRITTEN),
    "inputs": INPUTS.append(WRITTEN),
}
SCHEMAS = {
    **APPENDED,
    "trucks": tables.TRUCKS,
    "ages": tables.AGES,
    "doubts": tables.DOUBTS,
    "demand": tables.DEMAND,
}
# The tables that have gained columns since format 1. In an older file, those read as null.
GROWN = ("lives", "decisions", "trucks", "ages")

_NAME = re.compile(r"\w+/p(\d+)(?:-(\d+)-[0-9a-f]+)?\.parquet")


class DataFile(NamedTuple):
    """`stamp_us` is no earlier than any `written` in the file; 0 for a replaced table's file."""

    path: str
    partition: int
    stamp_us: int
    size: int


def new_path(table: str, partition: int, stamp_us: int) -> str:
    """A name that no other file has had or will have, so that an appended file never changes."""
    return f"{table}/p{partition:04d}-{stamp_us:016d}-{secrets.token_hex(6)}.parquet"


def fixed_path(table: str, partition: int) -> str:
    return f"{table}/p{partition:04d}.parquet"


def list_files(folder: Folder, table: str, partition: int | None = None) -> list[DataFile]:
    """A table's files, oldest first in each partition. Other files in its folder are ignored."""
    if table not in SCHEMAS:
        raise ValueError(f"the store has no table {table!r}")
    files = [
        DataFile(entry.path, int(match[1]), int(match[2] or 0), entry.size)
        for entry in folder.entries(table)
        if entry.size and (match := _NAME.fullmatch(entry.path))
    ]
    return [file for file in files if partition in (None, file.partition)]


def settled_files(folder: Folder, table: str, partition: int | None = None) -> list[DataFile]:
    """Files that together hold every row, even while a compaction runs.

    A listing is not atomic: it can pass the merged file's place too early and its sources' places
    too late. A second listing with the same names shows that this did not happen.
    """
    files = list_files(folder, table, partition)
    while table in APPENDED:
        earlier, files = files, list_files(folder, table, partition)
        if set(earlier) <= set(files):
            break
    return files
