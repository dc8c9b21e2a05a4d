"""How a file writes dates and numbers: one answer for the whole file, from its own evidence."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial

import pyarrow as pa
import pyarrow.compute as pc

from replay.readers.names import zone_in
from replay.readers.options import ReadOptions
from streams.intake.cells import Locale
from streams.intake.columns import to_text
from streams.intake.numbers import AMBIGUOUS, mark_shown
from streams.intake.times import NUMERIC_DATE, find_timezone, readings_of, usual_orders

Scan = Callable[[], Iterable[Mapping[str, pa.Array]]]

_MARKS = {"point": ".", "comma": ","}
_OUTVOTES = 20  # one slip of the pen does not make a file ambiguous
_SAMPLE_CELLS = 100


class FormatSniffer:
    """`numbers` and `dates` each read those columns from the start, if a cell makes it needed."""

    def __init__(self, options: ReadOptions, separator: str, numbers: Scan, dates: Scan) -> None:
        self._options, self._separator = options, separator
        self._numbers, self._dates = numbers, dates
        self._timezone = find_timezone(options.timezone)

    def locale(
        self, field: str, unit: str = "", *, name: str = "", serial_days: bool = False
    ) -> Locale:
        """`name` is the column's in the file; a zone in it counts unless one was given."""
        return Locale(
            timezone=self._timezone if self._options.timezone else zone_in(name),
            dst_fold=self._options.dst_fold,
            date_order=lambda: self.date_order,
            decimal_mark=partial(self.decimal_mark, field),
            # Where commas part the cells, or numbers have a type, a point is the decimal mark.
            point_by_default=self._separator in ("", ","),
            serial_days=serial_days,
            unit=unit,
            stop_if_ambiguous=True,
        )

    def decimal_mark(self, field: str) -> str | None:
        """What the column shows, or else what the other columns do."""
        if self._options.decimal_mark:
            return _MARKS[self._options.decimal_mark]
        votes = self._mark_votes
        return _winner(votes.get(field) or sum(votes.values(), Counter()))

    def sole_mark(self, head: Mapping[str, pa.Array]) -> str | None:
        """The decimal mark of every column, if the file's first block is enough to tell."""
        if self._options.decimal_mark:
            return _MARKS[self._options.decimal_mark]
        marks = {mark for votes in self._votes_in(head).values() for mark in votes}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def date_order(self) -> str | None:
        """The order that alone fits the file's dates."""
        if self._options.date_order:
            return self._options.date_order
        days: Counter[str] = Counter()
        for columns in self._dates():
            for cells in _text_columns(columns).values():
                found = pc.extract_regex(cells, rf"^\D*(?P<day>{NUMERIC_DATE})(?:$|\D)")
                counts = pc.struct_field(found, "day").drop_null().value_counts()
                days.update({entry["values"]: entry["counts"] for entry in counts.to_pylist()})
        misfits = Counter({order: 0 for day in days for order in usual_orders(day)})
        if any(readings_of(day).keys() == {"mdy"} for day in days):
            misfits["mdy"] = 0  # however unusual the punctuation
        for day, count in days.items():
            if readings := readings_of(day):
                misfits.update({order: count for order in misfits if order not in readings})
        ranked = misfits.most_common()[::-1]
        if len(ranked) == 1 or (ranked and ranked[1][1] > _OUTVOTES * ranked[0][1]):
            return ranked[0][0]
        return None

    @cached_property
    def _mark_votes(self) -> dict[str, Counter[str]]:
        return next(filter(None, map(self._votes_in, self._numbers())), {})

    def _votes_in(self, columns: Mapping[str, pa.Array]) -> dict[str, Counter[str]]:
        votes = {}
        for field, cells in _text_columns(columns).items():
            cells = cells.filter(pc.match_substring_regex(cells, r"\d[.,]\d"))
            unsure = pc.match_substring_regex(cells, rf"^\s*{AMBIGUOUS}\s*$")
            sure = cells.filter(pc.invert(unsure))[:_SAMPLE_CELLS]
            # Outside CSV, a lone point may only be how a typed number was turned into text.
            marks = [
                mark_shown(cell) for cell in sure.to_pylist() if self._separator or "," in cell
            ]
            if field in ("lat", "lon") and self._separator:  # no angle is in the thousands
                marks += [cell.strip()[-4] for cell in cells.filter(unsure)[:1].to_pylist()]
            if field == "km_per_year" and not any(marks):  # and no truck's year is below them
                marks = [
                    "." if "," in cell else "," for cell in cells.filter(unsure)[:1].to_pylist()
                ]
            if shown := Counter(filter(None, marks)):
                votes[field] = shown
        return votes


def _text_columns(columns: Mapping[str, pa.Array]) -> dict[str, pa.Array]:
    kinds = (pa.string(), pa.large_string())
    return {
        field: to_text(column)
        for field, column in columns.items()
        if column.type in kinds or pa.types.is_dictionary(column.type)
    }


def _winner(votes: Counter[str]) -> str | None:
    return next((a for a, b in (".,", ",.") if votes[a] > _OUTVOTES * votes[b]), None)
