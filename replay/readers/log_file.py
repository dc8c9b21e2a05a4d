"""One log file's blocks, through the validation that all status records pass."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from replay.readers.aliases import DAY, HEMISPHERES, RUNNING
from replay.readers.json_file import JsonFile
from replay.readers.matched import MatchedFile
from replay.readers.names import key_of, list_names
from replay.readers.starts import to_running
from schemas.model import Model
from schemas.tables import TIME
from streams.intake.cells import Locale, is_missing
from streams.intake.clean import RANGES, Cells, clean_statuses
from streams.intake.columns import to_numbers, to_text
from streams.intake.fleet_inputs import vin_in
from streams.intake.parsed import NO_RECORDS, Parsed
from streams.intake.rfms import items_of, parse_items
from streams.intake.times import BARE_CLOCK, SERIAL_DAYS, is_clock_only

_WORDS = pa.dictionary(pa.int32(), pa.string())
_SAMPLE_ROWS = 200
_SIGNS_OF_STARTS = ("ignition", "enginespeed", "rpm")


def read_log_file(file: MatchedFile, *, model: Model, latest: int) -> Iterator[Parsed]:
    if isinstance(file.source, JsonFile) and file.source.is_rfms:
        yield from _read_rfms(file.source, model, latest)
        return
    file.require("vin", *(() if DAY in file.columns else ("time",)))
    head = next((_by_field(b.columns, names) for b, names in file.blocks() if b.rows), {})
    sample = _sample(head.get("time", head.get(DAY)))
    split_times = DAY in head and 2 * sum(map(is_clock_only, sample)) > len(sample)
    serial_days = _are_serial_days(sample)
    mark = file.sniffer.sole_mark({f: c for f, c in head.items() if file.fields.is_number(f)})
    for block, names in file.blocks(_types(file, sample, mark), mark or "."):
        if "vin" not in file.columns:  # so that its broken rows go when the truck is erased
            vin = vin_in({"vin": file.options.vin})
            block.rejects[:] = [replace(reject, vin=vin) for reject in block.rejects]
        if not block.rows:
            yield Parsed(NO_RECORDS, block.rejects, Counter(), len(block.rejects))
            continue
        fields = {
            field: Cells(
                block.columns[name],
                f"column {name}",
                file.locale(field, name, serial_days=serial_days),
            )
            for field, name in names.items()
        }
        _complete(fields, block.rows, file.options.vin, split_times)
        parsed, kept = clean_statuses(fields, block.origin, model=model, latest=latest)
        records = parsed.records
        for field, letters in HEMISPHERES.items():
            if letters in fields and field in records.schema.names:
                records = _with_sign(records, field, fields[letters].values.take(kept))
        if RUNNING in fields and len(kept):
            running, unreadable = to_running(fields[RUNNING].values.take(kept))
            records = records.append_column(RUNNING, running)
            parsed.repaired.update(+Counter(starts_from_unreadable=unreadable))
        yield Parsed(
            records,
            block.rejects + parsed.rejects,
            parsed.repaired + block.repairs(),
            parsed.read + len(block.rejects),
        )


def _read_rfms(source: JsonFile, model: Model, latest: int) -> Iterator[Parsed]:
    first = 1
    for objects, _, rejects in source.objects():
        found = ((document, items_of(document)) for document in objects)
        items = [item for whole, page in found for item in ([whole] if page is None else page)]
        parsed = parse_items(items, source.name, model=model, latest=latest, first=first)
        first += len(items)
        yield parsed._replace(rejects=rejects + parsed.rejects, read=parsed.read + len(rejects))


def _complete(fields: dict[str, Cells], rows: int, vin: str | None, split_times: bool) -> None:
    """See that there is a vin and a time, from wherever the file has them."""
    day = fields.pop(DAY, None)
    if "time" not in fields:
        fields["time"] = day or Cells(pa.nulls(rows), "column time")
    elif day and split_times:
        clock = fields["time"]
        days = pc.replace_substring_regex(to_text(day.values), r"[T ]00:00(:00(\.0+)?)?$", "")
        clocks = pc.replace_substring_regex(to_text(clock.values), BARE_CLOCK, r"\1:\2:\3")
        filled = pc.match_substring_regex(clocks, r"\d")
        joined = pc.binary_join_element_wise(days, pc.if_else(filled, clocks, None), " ")
        fields["time"] = clock._replace(values=joined, name=f"{day.name} and {clock.name}")
    if "vin" not in fields:
        fields["vin"] = Cells(pa.repeat(pa.scalar(vin, pa.string()), rows), "column vin")


def _with_sign(records: pa.RecordBatch, field: str, letters: pa.Array) -> pa.RecordBatch:
    """Make a coordinate negative where its other column says south or west."""
    negative = pc.match_substring_regex(to_text(letters), r"^\s*[SW]", ignore_case=True)
    degrees = records[field]
    signed = pc.if_else(pc.fill_null(negative, False), pc.negate(pc.abs(degrees)), degrees)
    return records.set_column(records.schema.get_field_index(field), field, signed)


def _types(file: MatchedFile, times: list[str], mark: str | None) -> dict[str, pa.DataType]:
    """The types that a clean file's columns can be parsed straight into."""
    types = dict.fromkeys(("vin", "trigger", "region", "profile"), _WORDS)
    if mark:
        numbers = (f for f in file.columns if f in RANGES or file.fields.in_family(f))
        types |= dict.fromkeys(numbers, pa.float64())
    for kind in (TIME, pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            pa.array(times[:1], pa.string()).cast(kind)
            return {**types, "time": kind} if times else types
    return types


def _by_field(columns: Mapping[str, pa.Array], names: Mapping[str, str]) -> dict[str, pa.Array]:
    return {field: columns[name] for field, name in names.items()}


def _sample(column: pa.Array | None) -> list[str]:
    cells = [] if column is None else to_text(column[:_SAMPLE_ROWS]).to_pylist()
    return [cell for cell in cells if cell and not is_missing(cell)]


def _are_serial_days(sample: list[str]) -> bool:
    """Whether numbers in the time column are a spreadsheet's days, and not a counter of seconds."""
    numbers = to_numbers(pa.array(sample, pa.string()), Locale(), None).values.drop_null()
    inside = [SERIAL_DAYS[0] <= number < SERIAL_DAYS[1] for number in numbers.to_pylist()]
    return sum(inside) > 0.9 * len(inside)


def hints(file: MatchedFile) -> list[str]:
    """What the ages will lack, where a column that was passed over may hold it."""
    unused = [name for name in file.source.names if name not in file.columns.values()]
    if not unused:
        return []
    found = []
    if not ({"lat", "lon"} <= file.columns.keys() or "region" in file.columns):
        found.append(
            "has no position or region, so the declared or default climate counts; name any of "
            f"its other columns ({list_names(unused)}) with --column lat=NAME --column lon=NAME"
        )
    if "trigger" not in file.columns and file.options.starts_from is None:
        signs = [name for name in unused if any(s in key_of(name) for s in _SIGNS_OF_STARTS)]
        found.append(
            "has no trigger column, so no starts are counted; "
            + (
                f'--starts-from "{signs[0]}" would take them from that column'
                if signs
                else "see --column trigger=NAME and --starts-from"
            )
        )
    return found
