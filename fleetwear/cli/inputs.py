"""The arguments and flags that name input files and say how to read them.

@with_inputs                        # LOG..., --contracts, --stops, ... and the reading flags
def command(inputs: Inputs, ...): ...

@with_reading_flags                 # --date-order, --decimal-mark, --encoding, ...
def command(file: Path, *, reading: ReadOptions, ...): ...
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from fleetwear.cli.output import warn
from replay.inputs import Inputs
from replay.readers.options import ReadOptions
from schemas.errors import InputError

Command = Callable[..., None]


def with_inputs(command: Command) -> Command:
    """Put INPUTS on the command line, in place of the command's parameter of type Inputs."""
    return _expand(command, Inputs, _inputs, _reading_flags)


def with_reading_flags(command: Command) -> Command:
    """Put the reading flags in place of the command's parameter of type ReadOptions."""
    return _expand(command, ReadOptions, _reading_flags)


def parse_moment(text: str, flag: str, timezone: str | None = None) -> int:
    """A time from the command line, in any form that a log may use, as seconds since the epoch."""
    from streams.intake.cells import CellError, Locale
    from streams.intake.times import find_timezone, parse_time

    try:
        moment = parse_time(text, Locale(timezone=find_timezone(timezone), dst_fold="later"))
    except CellError as error:
        raise InputError(f"{flag}: {error}") from None
    if moment is None:
        raise InputError(f'{flag}: "{text}" is not a date and time')
    return int(moment.timestamp())


def _flag(name: str, metavar: str | None, summary: str) -> Any:
    return typer.Option(name, metavar=metavar, help=summary, rich_help_panel="Reading files")


def _reading_flags(
    column: Annotated[
        list[str] | None,
        _flag("--column", "OURS=THEIRS", "The file's name for one of our columns. Repeatable."),
    ] = None,
    timezone: Annotated[
        str | None, _flag("--timezone", "ZONE", "The zone of times with no offset; UTC by default.")
    ] = None,
    dst_fold: Annotated[
        Literal["earlier", "later"] | None,
        _flag("--dst-fold", None, "Which is meant of a local time that came twice."),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        _flag("--date-order", None, "How to read 03/04/2024, where the file does not show it."),
    ] = None,
    decimal_mark: Annotated[
        Literal["point", "comma"] | None,
        _flag("--decimal-mark", None, "How to read 1.234 and 1,234, likewise."),
    ] = None,
    encoding: Annotated[
        str | None, _flag("--encoding", "NAME", "The code page of text that is not Unicode.")
    ] = None,
    separator: Annotated[
        str | None, _flag("--separator", "CHAR", "What parts a CSV file's cells, such as ; or tab.")
    ] = None,
    sheet: Annotated[str | None, _flag("--sheet", "NAME", "The sheet of an xlsx workbook.")] = None,
) -> ReadOptions:
    columns: dict[str, str] = {}
    for pair in column or ():
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not ours or not theirs:
            raise InputError(f'--column "{pair}" is not of the form ours=theirs, like vin=Chassis')
        if columns.setdefault(ours, theirs) != theirs:
            raise InputError(f"--column: {ours} is given twice")
    return ReadOptions(
        columns=columns,
        timezone=timezone,
        dst_fold=dst_fold,
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
        separator="\t" if separator in ("tab", "\\t") else separator,
        sheet=sheet,
        warn=warn,
    )


def _inputs(
    options: ReadOptions,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="LOG", help="CSV, Parquet, JSON, rFMS or xlsx files; folders; or patterns."
        ),
    ] = None,
    trucks: Annotated[
        Path | None, typer.Option(help="A file of trucks: in service since, retired, and so on.")
    ] = None,
    contracts: Annotated[Path | None, typer.Option(help="A file of repair contracts.")] = None,
    stops: Annotated[Path | None, typer.Option(help="A file of planned service stops.")] = None,
    replacements: Annotated[Path | None, typer.Option(help="A file of replaced parts.")] = None,
    vin: Annotated[
        str | None, _flag("--vin", "ID", "The vehicle, for files that have no column for it.")
    ] = None,
    starts_from: Annotated[
        str | None,
        _flag("--starts-from", "COLUMN", "An ignition or engine-speed column to find starts in."),
    ] = None,
) -> Inputs:
    if not (logs or trucks or contracts or stops or replacements):
        raise InputError("nothing to read; name a log, a folder or a pattern")
    options = replace(options, vin=vin, starts_from=starts_from)
    return Inputs(logs or [], contracts, stops, replacements, options, trucks)


def _expand(command: Command, kind: type, *builders: Callable[..., Any]) -> Command:
    """Each builder takes its own flags, and the result of the builder after it, if there is one."""
    own = dict(inspect.signature(command, eval_str=True).parameters)
    target = next(name for name, parameter in own.items() if parameter.annotation is kind)
    del own[target]
    flags = [
        [p for p in inspect.signature(builder).parameters.values() if p.default is not p.empty]
        for builder in builders
    ]

    @wraps(command)
    def expanded(**arguments: Any) -> None:
        built: tuple[Any, ...] = ()
        for builder, taken in zip(builders[::-1], flags[::-1], strict=True):
            built = (builder(*built, **{flag.name: arguments.pop(flag.name) for flag in taken}),)
        command(**arguments, **{target: built[0]})

    every = [*own.values(), *(flag for taken in flags for flag in taken)]
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in every])
    expanded.__signature__ = signature  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
    return expanded
