"""Finding one truck in rows and notes, also where they only name it, and taking it out."""

import base64
import re
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streams.engine.mentions import SIGNS

ERASED = "an erased truck"
# The columns in which one truck's row can name another.
TEXTS = {
    "doubts": ("detail",),
    "decisions": ("reason",),
    "inputs": ("body",),
    "rejects": ("source", "position", "reason"),
}
_ORIGINALS = ("raw", "raw_base64")
_VIN_CHARS = 17
DISTINCTIVE_CHARS = 8  # a shorter id may just as well be a word or a number
_TIME = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+Z)?")


def naming_columns(table: str) -> list[str]:
    """Those that show whether a table's rows have a trace of a truck."""
    return ["vin", *TEXTS.get(table, ()), *(_ORIGINALS if table == "rejects" else ())]


class Mentions:
    """Of one truck. `forms` are its clean VIN and the ways in which format 1 stored that.

    `longer` are other trucks' ids that have this one in them.
    """

    def __init__(self, vin: str, forms: Collection[str], longer: Collection[str] = ()) -> None:
        self.vin, self.forms = vin, sorted(forms)
        self.is_distinctive = len(vin) >= DISTINCTIVE_CHARS
        own = re.escape(vin)
        if len(vin) < _VIN_CHARS:
            own = rf"(?<![^\W_])(?<![^\W_][-.]){own}(?![^\W_]|-[^\W_]|\.\d)"
        others = "".join(f"{re.escape(id)}|" for id in sorted(longer, key=len, reverse=True))
        self._in_originals = re.compile(rf"{others}({own}\*?)", re.IGNORECASE)
        self._in_texts = re.compile(
            self._in_originals.pattern, re.IGNORECASE if self.is_distinctive else 0
        )
        signs = "|".join(re.escape(sign.decode()) for sign in SIGNS)
        self._in_phrases = re.compile(rf"(?<= )({'|'.join(map(re.escape, forms))})(?={signs})")

    def are_in(self, original: str | bytes) -> bool:
        """Whether what a user gave names the truck, in any letter case, and in UTF-16 too."""
        text = original if isinstance(original, str) else original.decode(errors="replace")
        return any(match[1] for match in self._in_originals.finditer(text.replace("\0", "")))

    def own_rows(self, rows: pa.RecordBatch, table: str) -> pa.Array:
        """Which rows are the truck's. So is a reject that names it and has no VIN of its own."""
        own = pc.is_in(rows["vin"], pa.array(self.forms, pa.string()))
        if table == "rejects":
            named = self._in_original(rows)
            if self.is_distinctive:  # a log of one truck may have its VIN only in the file's name
                sources = [self.are_in(source or "") for source in rows["source"].to_pylist()]
                named = pc.or_(named, pa.array(sources, pa.bool_()))
            own = pc.or_(own, pc.and_(rows["vin"].is_null(), named))
        return own

    def without(self, rows: pa.RecordBatch, table: str) -> pa.RecordBatch | None:
        """The rows with no trace of the truck; None if they have none."""
        own = self.own_rows(rows, table)
        kept = rows.filter(pc.invert(own)) if own.true_count else rows
        changed = {
            name: column
            for name in TEXTS.get(table, ())
            if (column := self._reworded(kept[name], table)) is not None
        }
        # Another truck's reject may be of a message that has several trucks.
        is_searched = table == "rejects" and self.is_distinctive
        if is_searched and (named := self._in_original(kept)).true_count:
            blank = pa.scalar(None, pa.string())
            changed |= {name: pc.if_else(named, blank, kept[name]) for name in _ORIGINALS}
        for name, column in changed.items():
            kept = kept.set_column(kept.schema.get_field_index(name), name, column)
        return kept if changed or own.true_count else None

    def note_without(self, value: Any) -> Any:
        """A JSON value less the entries under the truck's VIN, and the texts that name it."""
        if isinstance(value, dict):
            return {k: self.note_without(v) for k, v in value.items() if k not in self.forms}
        if isinstance(value, list):
            return [item for item in value if self.note_without(item) == item]
        if isinstance(value, str) and not _TIME.fullmatch(value) and self._text(value) != value:
            return f"(about {ERASED})"
        return value

    def _text(self, text: str) -> str:
        return self._in_texts.sub(lambda match: ERASED if match[1] else match[0], text)

    def _reworded(self, column: pa.Array, table: str) -> pa.Array | None:
        suspects = pc.match_substring(column, self.vin, ignore_case=True).fill_null(False)
        old = column.filter(suspects).to_pylist()
        new = [self._in_phrases.sub(ERASED, text) for text in old]
        if self.is_distinctive and table != "inputs":  # whose ids must stay as they are
            new = list(map(self._text, new))
        if new == old:
            return None
        return pc.replace_with_mask(column, suspects, pa.array(new, pa.string()))

    def _in_original(self, rejects: pa.RecordBatch) -> pa.Array:
        texts, coded = rejects["raw"].to_pylist(), rejects["raw_base64"].to_pylist()
        named = [
            self.are_in(text or "") or self.are_in(base64.b64decode(data or ""))
            for text, data in zip(texts, coded, strict=True)
        ]
        return pa.array(named, pa.bool_())
