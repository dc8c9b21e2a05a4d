"""The store's tables, and how their files are named."""

import re
import secrets
from typing import Literal, get_args

import pyarrow as pa

from schemas import tables

FORMAT_VERSION = 2
MARKER = "fleetwear.json"
NOTES = "notes"
BACKUP_NOTE = "backup"  # written first, so that a backup which was killed is known as one
LOG = "log"
DAMAGED = "damaged"
STATE_COPIES = ".state"  # the workers' own, and no part of the store

Kind = Literal["replay", "live"]
Appended = Literal["records", "rejects", "snapshots", "lives", "decisions", "inputs"]
Replaced = Literal["trucks", "ages", "doubts", "demand"]
# The engine's state: blocks of ledgers, blocks of ages, and what has left each truck's window.
Keyed = Literal["ledgers", "windows", "folded"]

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
KEYED: tuple[Keyed, ...] = get_args(Keyed)
TABLES = (*SCHEMAS, *KEYED)
CURRENT: tuple[Replaced, ...] = ("trucks", "ages", "doubts")  # in the engine's order
ARCHIVE = ("records", "inputs")  # what the state and the derived tables follow from
# The tables that have gained columns since format 1. In an older file, those read as null.
GROWN = ("lives", "decisions", "trucks", "ages")

# The table, the partition and the stamp. Format 1 gave a replaced table's file no stamp.
NAME = re.compile(rf"({'|'.join(TABLES)})/p(\d+)(?:-(\d+)-[0-9a-f]+)?\.(?:parquet|state)")


def new_path(table: str, partition: int, stamp_us: int) -> str:
    """A name that no other file has had or will have, so that a file never changes."""
    suffix = "state" if table in KEYED else "parquet"
    return f"{table}/p{partition:04d}-{stamp_us:016d}-{secrets.token_hex(6)}.{suffix}"
