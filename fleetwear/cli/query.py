"""`fleetwear query`: SQL over a store."""

import csv
import sys
from datetime import date, time
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, print_table, warn
from schemas.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

_TABLE_ROWS = 1000
_FORMULA_STARTS = ("=", "+", "-", "@")


def command(
    store: StoreArgument,
    sql: Annotated[str, typer.Argument(metavar="SQL", help="A query in DuckDB's SQL.")],
    as_json: JsonFlag = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV that is safe to open in a spreadsheet.")
    ] = False,
) -> None:
    """Run SQL over a store.

    The views are ages, snapshots, trucks, decisions, records, rejects, lives, demand, contracts,
    stops and replacements. Times are in UTC.
    """
    from streams.store.rows import plain_objects, plain_rows
    from streams.store.store import Store

    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    result = Store.open(store).query(sql)
    if as_json:
        print_json(plain_objects(result))
    elif as_csv:
        _print_csv(result)
    else:
        shown = plain_rows(result.slice(0, _TABLE_ROWS))
        print_table(result.column_names, ([_text(value) for value in row] for row in shown))
        if result.num_rows > _TABLE_ROWS:
            warn(f"showing {_TABLE_ROWS} of {result.num_rows} rows; --csv and --json give all")


def _print_csv(result: "pa.Table") -> None:
    from streams.store.rows import plain_rows

    # With this line ending the writer quotes both kinds of line break.
    writer = csv.writer(sys.stdout, lineterminator="\r\n")
    writer.writerow(map(_csv_cell, result.column_names))
    writer.writerows(map(_csv_cell, row) for row in plain_rows(result))


def _csv_cell(value: Any) -> str:
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return _text(value)


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, date | time | bytes):
        return str(msgspec.to_builtins(value))
    if isinstance(value, bool | list | dict):
        return msgspec.json.Encoder(enc_hook=str, decimal_format="number").encode(value).decode()
    return str(value)
