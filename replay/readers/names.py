"""Which of a file's columns holds which of our fields."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property, lru_cache

from schemas.errors import InputError
from streams.intake.numbers import find_unit, unit_for
from streams.intake.times import find_timezone

_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
# Over a whole column, CET means the clocks of that zone, summer time included.
_SUMMER_ZONES = {
    name: zone
    for zone, winter, summer in (
        ("Europe/Lisbon", "WET", "WEST"),
        ("Europe/Brussels", "CET", "CEST"),
        ("Europe/Athens", "EET", "EEST"),
    )
    for name in (winter, summer, f"{winter}/{summer}")
}
_LAST_WORD = re.compile(r"(.+)[ _-]([^ _-]+)$")


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """A name without its letter case, spaces and punctuation: `Vehicle ID` is `vehicleid`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def split_unit(name: str) -> tuple[str, str]:
    """`Oil temp (°F)` and `oil_temp_f` are the oil temperature, in Fahrenheit."""
    name = name.strip()[:200]
    if brackets := _BRACKETS.search(name):
        return name[: brackets.start()], brackets[1].strip().lower()
    if (words := _LAST_WORD.match(name)) and (find_unit(words[2]) or words[2].lower() == "utc"):
        return words[1], words[2].lower()
    return name, ""


@lru_cache(maxsize=4096)
def zone_in(name: str) -> tzinfo:
    """The zone of `Time (CET)` or `Time [UTC+2]`; UTC if the name has none."""
    if brackets := _BRACKETS.search(name[:200]):
        zone = brackets[1].strip()
        with suppress(InputError):
            return find_timezone(_SUMMER_ZONES.get(zone.upper(), zone))
    return UTC


@dataclass(frozen=True)
class Fields:
    """The fields of one kind of file.

    `aliases` lists each field's other names, best first. `measures` says what the numeric fields
    measure. A column whose name starts with `family` is a numeric field too, like `mix_wet`.
    """

    aliases: Mapping[str, str]
    required: Sequence[str]
    dates: Sequence[str]
    measures: Mapping[str, str | None]
    family: str = ""

    def __contains__(self, field: str) -> bool:
        return field in self.aliases or self.is_number(field)

    def in_family(self, field: str) -> bool:
        return bool(self.family) and field.startswith(self.family) and field != self.family

    def is_number(self, field: str) -> bool:
        return field in self.measures or self.in_family(field)

    def measure(self, field: str) -> str | None:
        return self.measures.get(self.family if self.in_family(field) else field)

    def unit(self, field: str, name: str) -> str:
        """The unit in a column's name, if it has a meaning for the field."""
        unit, measure = split_unit(name)[1], self.measure(field)
        return unit if measure and unit_for(unit, measure) else ""

    def recognise(self, cells: Sequence[str], mapping: Mapping[str, str]) -> int:
        mapped = {key_of(theirs) for theirs in mapping.values()}
        return sum(key_of(cell) in mapped or bool(self._guess(cell)) for cell in set(cells) if cell)

    def match(
        self, names: Sequence[str], mapping: Mapping[str, str], source: str
    ) -> dict[str, str]:
        """Our field to their column. Raises InputError if two columns have an equal claim."""
        matched = {
            ours: name
            for ours, theirs in mapping.items()
            if ours in self and (name := find_column(theirs, names, source)) is not None
        }
        claims: dict[str, list[tuple[int, str]]] = {}
        for name in names:
            if name not in matched.values() and (guess := self._guess(name)):
                claims.setdefault(guess[0], []).append((guess[1], name))
        for field, rivals in claims.items():
            if field not in matched:
                best = [name for rank, name in rivals if rank == min(rivals)[0]]
                if len(best) > 1:
                    raise _twice(source, best, f"--column {field}=NAME")
                matched[field] = best[0]
        return matched

    @cached_property
    def _by_key(self) -> dict[str, tuple[str, int]]:
        return {
            key_of(alias): (field, 2 * rank)
            for field, aliases in self.aliases.items()
            for rank, alias in enumerate([field, *aliases.split()])
        }

    def _guess(self, name: str) -> tuple[str, int] | None:
        """The field that a name stands for, and a rank that is lower for a closer match."""
        if exact := self._by_key.get(key_of(name)):
            return exact
        bare, unit = split_unit(name)
        if near := self._by_key.get(key_of(bare)):
            field, rank = near
            # `odometer (furlongs)` and `time (s)` are left for the user to name, or not.
            if not find_unit(unit) or self.unit(field, name) or field in self.dates:
                return field, rank + 1
        if self.family:
            member = re.fullmatch(rf"{self.family[:-1]}[._ -]\s*(\S.*)", name.strip(), re.I)
            if member:
                rest = member[1]
                return self.family + (split_unit(rest)[0] if self.measure(self.family) else rest), 0
        return None


def find_column(wanted: str, names: Sequence[str], source: str) -> str | None:
    """The column of this name: exactly, or in any spelling, or with a unit after it."""
    key = key_of(wanted)
    for matches in (
        [name for name in names if name.strip() == wanted],
        [name for name in names if key and key_of(name) == key],
        [name for name in names if key and key_of(_BRACKETS.sub("", name[:200])) == key],
    ):
        if len(matches) > 1:
            raise _twice(source, matches, "its exact name")
        if matches:
            return matches[0]
    return None


def list_names(names: Sequence[str]) -> str:
    shown = ", ".join(name.strip()[:40] for name in names[:30])
    return f"{shown}, ..." if len(names) > 30 else shown


def _twice(source: str, names: Sequence[str], remedy: str) -> InputError:
    first, second = (name.strip() for name in names[:2])
    if first == second:
        return InputError(f'{source}: two columns are called "{first}"; rename or remove one')
    return InputError(f'{source}: both "{first}" and "{second}" fit; choose one with {remedy}')
