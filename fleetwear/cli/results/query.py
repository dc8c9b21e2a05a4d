"""`fleetwear query`: SQL over a store."""

from datetime import date, time
from itertools import chain
from typing import Annotated, Any

import msgspec
import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_csv, print_json, print_table, warn
from schemas.errors import InputError

_TABLE_ROWS = 1000
_TABLE_DIGITS = 6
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

    The views are ages, snapshots, trucks, decisions, doubts, records, rejects, lives, demand,
    contracts, stops and replacements. Times are in UTC.
    """
    from streams.store.rows import plain_objects, plain_rows
    from streams.store.store import Store

    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    result = Store.open(store).query(sql)
    if as_json:
        print_json(plain_objects(result))
    elif as_csv:
        print_csv(map(_csv_cell, row) for row in chain([result.column_names], plain_rows(result)))
    else:
        shown = plain_rows(result.slice(0, _TABLE_ROWS))
        print_table(result.column_names, ([_text(_rounded(v)) for v in row] for row in shown))
        if result.num_rows > _TABLE_ROWS:
            warn(f"showing {_TABLE_ROWS} of {result.num_rows} rows; --csv and --json give all")


def _rounded(value: Any) -> Any:
    """Floats at any depth with as many digits as people read, but with their whole part intact."""
    if isinstance(value, float):
        if 10**_TABLE_DIGITS <= abs(value) < 1e15:
            return round(value)
        return float(f"{value:.{_TABLE_DIGITS}g}")
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, dict):
        keys = [_rounded(key) if isinstance(key, float) else key for key in value]
        distinct = keys if len(set(keys)) == len(keys) else list(value)
        return dict(zip(distinct, map(_rounded, value.values()), strict=True))
    return value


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
