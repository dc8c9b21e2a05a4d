"""What a user can say about files that the files do not say themselves."""

import codecs
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from schemas.errors import InputError, log_warning


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the flag of the same name; None leaves it to what the file shows.

    `columns` maps our field names to a file's column names, in whichever files have that column.
    `vin` stands in where a file has no such column. `encoding` is for text that is not Unicode.
    `starts_from` names an ignition or engine-speed column. `warn` receives the warnings.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    vin: str | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal_mark: Literal["point", "comma"] | None = None
    dst_fold: Literal["earlier", "later"] | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    starts_from: str | None = None
    warn: Callable[[str], None] = field(default=log_warning, repr=False)

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                b"\0\0\0\0".decode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f'--encoding "{self.encoding}" is not an encoding like cp1252 or cp1250'
                ) from None
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InputError(f'--separator "{mark}" is not one character like ; or the word tab')
