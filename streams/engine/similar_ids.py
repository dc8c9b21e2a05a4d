"""Finds the ids that may be one truck. They are never merged: each only gets a doubt."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from streams.engine.form_matching import partners

# The columns of the table `trucks` that `similar_ids` reads.
COLUMNS = ["vin", "first_seen", "contract_end", "keep_until", "in_service"]

_VIN_CHARS = 17
_SHORTEST_CUT = 11  # a VIN's maker, type, year and plant; any shorter id is of another kind
_SHORTEST_SERIAL = 6  # paperwork often gives only a VIN's end
_SHORTEST_SLIP = 8  # among shorter ids, the next truck's differs by one character
_LOOK_ALIKE = str.maketrans("OQI", "001")
_DECIMALS = re.compile(r"(?<=\d)[.,]0$")  # from a spreadsheet that took the id for a number
_PADDING = re.compile(r"(?<!\d)0+(?=\d)")

_Forms = Callable[[str, bool], list[str]]


def similar_ids(trucks: pa.Table) -> dict[str, str]:
    """For each id in doubt, the other one.

    That is where one has a contract and no records, and the other records and no contract. It is
    also where an id with no contract is a VIN cut short, or one that still has J1939's delimiter.
    """
    heard = trucks["first_seen"].is_valid()
    covered = pc.or_(trucks["contract_end"].is_valid(), trucks["keep_until"].is_valid())
    unheard = trucks["vin"].filter(pc.and_not(covered, heard))
    uncovered = trucks["vin"].filter(pc.and_not(heard, covered))
    found = dict(_cut_short(uncovered, trucks["vin"]))
    searches: list[tuple[pa.ChunkedArray, pa.ChunkedArray, tuple[_Forms, ...]]] = [
        (unheard, uncovered, (_same, _parts, _slips))
    ]
    # A day in service can miss its truck too, whose contract is then no sign of a slip.
    dated = trucks["in_service"].is_valid()
    lone_dates = trucks["vin"].filter(pc.and_not(dated, pc.or_(heard, covered)))
    searches.append((lone_dates, trucks["vin"].filter(pc.and_not(heard, dated)), (_same,)))
    for papers, records, kinds in searches:
        for one, other in _pairs(papers, records, kinds):
            found.setdefault(one, other)
    return found


def _cut_short(uncovered: pa.ChunkedArray, every: pa.ChunkedArray) -> Iterator[tuple[str, str]]:
    starred = uncovered.filter(pc.ends_with(uncovered, "*"))
    stripped = pc.utf8_rtrim(starred, "*")
    # This way round, only the few are hashed.
    whole = every.filter(pc.is_in(every, stripped.combine_chunks()))
    known = pc.is_in(stripped, whole.combine_chunks())
    yield from zip(
        stripped.filter(known).to_pylist(), starred.filter(known).to_pylist(), strict=True
    )
    whole = every.filter(pc.equal(pc.utf8_length(every), _VIN_CHARS))
    lengths = pc.utf8_length(uncovered)
    for length in set(pc.unique(lengths).to_pylist()) & set(range(_SHORTEST_CUT, _VIN_CHARS)):
        short = uncovered.filter(pc.equal(lengths, length)).combine_chunks()
        for start in (0, _VIN_CHARS - length):
            parts = pc.utf8_slice_codeunits(whole, start, start + length)
            hit = pc.is_in(parts, short)
            pairs = zip(parts.filter(hit).to_pylist(), whole.filter(hit).to_pylist(), strict=True)
            yield from sorted(pairs, reverse=True)


def _pairs(
    papers: pa.ChunkedArray, records: pa.ChunkedArray, kinds: Sequence[_Forms]
) -> Iterator[tuple[str, str]]:
    """Each id of either list that has a like one in the other, and that one; the closest first."""
    if len(papers) and len(records):
        few, many = sorted((papers.sort(), records.sort()), key=len)
        for forms in kinds:
            yield from partners(few, partial(_of, forms, True), many, partial(_of, forms, False))


def _of(forms: _Forms, first_list: bool, vin: str) -> list[str]:
    return forms(_plain(vin), first_list)


def _plain(vin: str) -> str:
    if not vin.isalnum():
        vin = "".join(filter(str.isalnum, _DECIMALS.sub("", vin)))
    return vin.translate(_LOOK_ALIKE)


def _same(vin: str, _: bool) -> list[str]:
    return [_PADDING.sub("", vin)]


def _parts(vin: str, first_list: bool) -> list[str]:
    """Forms that match where the one id is the start or the end of the other."""
    whole, part = ("<", ">") if first_list else (">", "<")
    ends = (vin[-length:] for length in range(_SHORTEST_SERIAL, len(vin)))
    starts = (vin[:length] for length in range(_SHORTEST_CUT, len(vin)))
    return [whole + vin, *(part + piece for piece in (*ends, *starts))]


def _slips(vin: str, _: bool) -> list[str]:
    """Forms that match where one character is wrong, lost, or swapped with its neighbour."""
    if len(vin) < _SHORTEST_SLIP:
        return []
    return [vin, *(vin[:index] + vin[index + 1 :] for index in range(len(vin)))]
