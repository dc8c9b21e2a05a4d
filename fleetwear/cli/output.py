"""Printing: results to standard output, progress and warnings to standard error.

Where standard output is not UTF-8, nothing is lost. JSON and TOML come in ASCII with their own
escapes, CSV comes in UTF-8, and text for people shows what it cannot encode as \\u20ac.
"""

import codecs
import csv
import io
import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any

import msgspec

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_CONTROL_OR_NOT_ASCII = re.compile(r"[^\t\n -~]")
_LOG_PROGRESS_EVERY_S = 10.0


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def command_output() -> Iterator[None]:
    """For the length of a command: no text fails to print, and logged warnings show as ours."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not _prints_utf8():
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("fleetwear"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def print_json(value: object, indent: bool = False) -> None:
    """Print one JSON value. NumPy values are converted; NaN and infinity become null."""
    data = msgspec.json.Encoder(enc_hook=_to_builtin, decimal_format="number").encode(value)
    text = (msgspec.json.format(data) if indent else data).decode()
    if not _prints_utf8():
        text = _CONTROL_OR_NOT_ASCII.sub(lambda match: json.dumps(match.group())[1:-1], text)
    print(text)


def print_toml(text: str) -> None:
    """Print TOML whose strings are all in double quotes, so that it reads back the same."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match.group())
        return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"

    print((_CONTROL if _prints_utf8() else _CONTROL_OR_NOT_ASCII).sub(escape, text.rstrip()))


def print_csv(rows: Iterable[Iterable[str]]) -> None:
    """Print CSV in UTF-8, with the same line ends on every system."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    # With this line ending the writer quotes both kinds of line break.
    csv.writer(sys.stdout, lineterminator="\r\n").writerows(rows)


def say(text: str = "") -> None:
    """Print a line of results. Control characters in users' text never reach the terminal."""
    print(_printable(text), flush=True)


def warn(text: str, label: str = "warning") -> None:
    print(_printable(f"{label}: {text}" if label else text), file=sys.stderr, flush=True)


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    """Print a table. Cells are never read as markup or cut short; None and NaN are blank."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[_cell(value) for value in row] for row in rows]
    if title:
        say(title)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        numeric = all(re.fullmatch(r"[-+\d.,e% ]*", row[index]) for row in cells)
        table.add_column(
            Text(_printable(header)), justify="right" if numeric else "left", overflow="fold"
        )
    for row in cells:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that adds work done: a bar on a terminal, otherwise an occasional line."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(_printable(description)), total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    done, shown = 0.0, monotonic()

    def advance(amount: float) -> None:
        nonlocal done, shown
        done += amount
        if monotonic() - shown > _LOG_PROGRESS_EVERY_S:
            shown = monotonic()
            warn(f"{done / total:.0%}" if total else f"{done:,.0f}", label=description)

    yield advance


def _prints_utf8() -> bool:
    return codecs.lookup(sys.stdout.encoding or "utf-8").name == "utf-8"


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: f"\\x{ord(match.group()):02x}", text)


def _cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return _printable(str(value))


def _to_builtin(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
