"""A file whose columns have been matched to our fields."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import pyarrow as pa

from replay.readers.formats import open_source
from replay.readers.names import Fields, list_names
from replay.readers.options import ReadOptions
from replay.readers.sniffer import FormatSniffer
from replay.readers.source import Block
from schemas.errors import InputError
from streams.intake.cells import CellError, Locale, parse_vin


class MatchedFile:
    """`columns` maps our fields to the file's names. Raises InputError if it cannot be opened."""

    def __init__(self, path: Path, fields: Fields, options: ReadOptions) -> None:
        self.fields, self.options = fields, options
        self.source = open_source(path, options, partial(fields.recognise, mapping=options.columns))
        self.columns = fields.match(self.source.names, options.columns, self.source.name)
        self.sniffer = FormatSniffer(
            options,
            self.source.separator,
            numbers=partial(self._scan, fields.is_number),
            dates=partial(self._scan, fields.dates.__contains__),
        )

    def require(self, *fields: str) -> None:
        """Raises InputError, naming the flag that helps, if the file lacks one of these fields."""
        for field in fields:
            if field == "vin" and self.options.vin is not None:
                try:
                    if parse_vin(self.options.vin) is None:
                        raise InputError("--vin is empty")
                except CellError as error:
                    raise InputError(f"--vin: {error}") from None
            elif field not in self.columns and self.source.names:
                if len(self.source.names) == 1 and re.search("[,;]", self.source.names[0]):
                    raise InputError(
                        f"{self.source.name}: each row is one cell, as when a spreadsheet opens a "
                        "CSV file with the wrong separator; use the original, or check --separator"
                    )
                named = self.options.columns.get(field)
                raise InputError(
                    f"{self.source.name}: no column for {field}"
                    + (f', and none called "{named}"' if named else "")
                    + f"; its columns are: {list_names(self.source.names)}. "
                    + f"Name one with --column {field}=NAME"
                    + (", or give the vehicle's id with --vin" if field == "vin" else "")
                )

    def locale(self, field: str, name: str, *, serial_days: bool) -> Locale:
        unit = self.fields.unit(field, name)
        return self.sniffer.locale(field, unit, name=name, serial_days=serial_days)

    def blocks(
        self, types: Mapping[str, pa.DataType] | None = None, mark: str = "."
    ) -> Iterator[tuple[Block, dict[str, str]]]:
        """Each block, with its own map from our fields to its columns."""
        wanted: dict[str, pa.DataType | None] = {}
        for field, name in self.columns.items():
            wanted[name] = None if name in wanted else (types or {}).get(field)
        for block in self.source.blocks(wanted, mark):
            yield block, self._match(block)

    def _match(self, block: Block) -> dict[str, str]:
        if block.columns.keys() == set(self.columns.values()):
            return self.columns
        return self.fields.match(list(block.columns), self.options.columns, self.source.name)

    def _scan(self, chosen: Callable[[str], bool]) -> Iterator[dict[str, pa.Array]]:
        for block, names in self.blocks():
            yield {field: block.columns[name] for field, name in names.items() if chosen(field)}
