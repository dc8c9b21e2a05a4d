"""What every file format offers: column names, and rows in blocks."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import pyarrow as pa

from schemas.outputs import Reject
from streams.intake.parsed import Origin

# How many of a row's cells are column names that the caller is looking for.
Recognise = Callable[[Sequence[str]], int]


class Block(NamedTuple):
    """Rows by the file's own column names, and the rows among them that could not be split."""

    columns: dict[str, pa.Array]
    rows: int
    origin: Origin
    rejects: list[Reject]
    short_rows: int = 0

    def repairs(self) -> Counter[str]:
        return +Counter(short_row=self.short_rows)


class Source(Protocol):
    """A file that can be read more than once. `separator` is empty unless it is a CSV file."""

    name: str
    names: list[str]
    separator: str
    counted_in: str

    def blocks(self, wanted: Mapping[str, pa.DataType | None], mark: str = ".") -> Iterator[Block]:
        """At least the wanted columns, in bounded memory; the first block is a small one.

        The types, and `mark` as the decimal mark, are hints: a block that does not fit comes as
        text. In JSON, blocks can have names that the first one lacked, and lack those that it had.
        """
        ...


def unique_names(header: Sequence[str]) -> list[str]:
    """Number the blank names, and mark repeated ones with trailing spaces."""
    names: dict[str, None] = {}
    for index, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column {index}"
        while name in names:
            name += " "
        names[name] = None
    return list(names)
