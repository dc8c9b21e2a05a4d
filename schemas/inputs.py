"""The input messages: status records, trucks, contracts, planned stops and replacements."""

import math
from datetime import UTC, date, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from schemas.dates import add_months
from schemas.errors import InputError
from schemas.limits import MAX_CONTRACT_MONTHS, MAX_KEPT_MONTHS, MAX_NAME_CHARS, MAX_VIN_CHARS

Vin = Annotated[str, Meta(description="Vehicle id, up to 64 characters; trimmed and upper-cased")]
Name = Annotated[str, Meta(max_length=MAX_NAME_CHARS)]
Share = Annotated[float, Meta(ge=0, le=1)]
Odometer = Annotated[float, Meta(ge=0, le=20_000_000)]
Months = Annotated[int, Meta(ge=1, le=MAX_CONTRACT_MONTHS)]
Powertrain = Literal["combustion", "hybrid", "electric"]

OPEN_END = date.max

Date = date  # for a struct that has a field called date

_YEARS = range(1990, 2200)


def clean_vin(vin: str) -> str:
    """Trim and upper-case a vehicle id, and drop the `*` with which J1939 ends one.

    Raises InputError if it is empty or too long.
    """
    cleaned = vin.strip().rstrip("*\0 ").upper()
    if not cleaned:
        raise InputError("vin is empty")
    if len(cleaned) > MAX_VIN_CHARS:
        raise InputError(f"vin is longer than {MAX_VIN_CHARS} characters")
    return cleaned


def clean_label(label: str) -> str:
    """Spell a category the one way: `Sea container` and `sea-container` are `sea_container`."""
    return "_".join(label.lower().replace("-", " ").split())


def _check_year(field: str, when: date | None) -> None:
    if when is not None and when.year not in _YEARS:
        raise InputError(f"{field} {when} is not between {_YEARS[0]} and {_YEARS[-1]}")


def _check_length(field: str, start: date, end: date, months: int) -> None:
    if (end - start).days > months / 12 * 366:
        raise InputError(f"{field} {end} is more than {months} months after {start}")


class Status(Struct, kw_only=True, omit_defaults=True):
    """One FMS status record. The pipeline carries these as Arrow batches, never as objects."""

    vin: Vin
    time: datetime
    trigger: str | None = None
    lat: float | None = None
    lon: float | None = None
    region: str | None = None
    oil_temp_c: float | None = None
    coolant_temp_c: float | None = None
    ambient_temp_c: float | None = None
    odometer_km: float | None = None
    engine_hours: float | None = None
    profile: str | None = None
    readings: dict[str, float] | None = None
    record_id: Annotated[
        str | None, Meta(description="Tells apart records that agree in every other field")
    ] = None


class Terms(Struct, kw_only=True, omit_defaults=True):
    """How a truck is used and serviced. `mix` declares shares for any region of the model."""

    vin: Vin
    dealer: Name | None = None
    application: Name = "general"
    km_per_year: Annotated[float, Meta(ge=0, le=1_000_000)] | None = None
    operation: Literal["long_distance", "regional", "local"] | None = None
    body: Literal["tractor", "rigid"] | None = None
    adr: bool = False
    area: Name | None = None
    mix_wet: Share | None = None
    mix_average: Share | None = None
    mix_dry: Share | None = None
    mix: dict[str, Share] | None = None
    availability_share: Share = 1.0
    service_interval_months: Months = 6
    cancelled: bool = False

    def __post_init__(self) -> None:
        self.vin = clean_vin(self.vin)
        self.application = clean_label(self.application) or "general"
        total = sum(self.declared_mix().values())
        if total and not math.isclose(total, 1, abs_tol=0.02):
            raise InputError(f"the mix shares add up to {total:g}, not 1")

    def declared_mix(self) -> dict[str, float]:
        """The declared share of time by region; empty if none is declared."""
        shares = {"wet": self.mix_wet, "average": self.mix_average, "dry": self.mix_dry}
        return {name: share for name, share in {**shares, **(self.mix or {})}.items() if share}


class Truck(Terms, kw_only=True, omit_defaults=True):
    """What is known of a truck itself. It takes the place of the truck's earlier one.

    On `in_service` it and all its parts were new, and its counters at zero. From `retired` it gets
    no advice. Until `keep_until` it gets advice, on these terms, whenever no contract covers it.
    With `updates`, only the fields named there change, and `mix` stands for all its shares.
    """

    in_service: date | None = None
    retired: date | None = None
    powertrain: Powertrain = "combustion"
    keep_until: date | None = None
    updates: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if unknown := set(self.updates or ()) - set(self.__struct_fields__):
            raise InputError(f'updates: "{min(unknown)}" is no field of a truck')
        _check_year("in_service", self.in_service)
        if self.retired and self.retired.year == OPEN_END.year:
            self.retired = None
        if self.keep_until and self.keep_until.year == OPEN_END.year:
            if self.in_service is None:
                raise InputError("an open keep_until needs in_service, to count from")
            self.keep_until = add_months(self.in_service, MAX_CONTRACT_MONTHS)
        for name, day in (("retired", self.retired), ("keep_until", self.keep_until)):
            _check_year(name, day)
            if day and self.in_service and day < self.in_service:
                raise InputError(f"{name} {day} is before in_service {self.in_service}")
        if self.keep_until and self.in_service:
            _check_length("keep_until", self.in_service, self.keep_until, MAX_KEPT_MONTHS)


class Contract(Terms, kw_only=True, omit_defaults=True):
    """A repair contract, from 00:00 UTC on `start` to 00:00 UTC on `end`, or until `end_km`.

    With no `end`, or one in the year 9999, `end` is set from `duration_months`, or else to the
    longest allowed. It takes the place of the truck's contract with the same `id` or `start`, and
    takes over from one that started earlier. `cancelled` takes that contract back.
    """

    start: date
    end: date = OPEN_END
    duration_months: Months | None = None
    end_km: Odometer | None = None
    id: Name | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_year("start", self.start)
        if not self.end or self.end.year == OPEN_END.year:
            self.end = add_months(self.start, self.duration_months or MAX_CONTRACT_MONTHS)
        _check_year("end", self.end)
        if self.end < self.start:
            raise InputError(f"end {self.end} is before start {self.start}")
        _check_length("end", self.start, self.end, MAX_CONTRACT_MONTHS)


class Stop(Struct, kw_only=True, omit_defaults=True):
    """A planned service stop. `moved_from` names the date it had; `cancelled` removes it.

    It corrects the truck's stop with the same `id`.
    """

    vin: Vin
    date: Date
    moved_from: Date | None = None
    cancelled: bool = False
    id: Name | None = None

    def __post_init__(self) -> None:
        self.vin = clean_vin(self.vin)
        _check_year("date", self.date)
        _check_year("moved_from", self.moved_from)


class Replacement(Struct, kw_only=True, omit_defaults=True):
    """A component was replaced, which returns its ages to zero. `mode` is what failed.

    It corrects the truck's replacement with the same `id`. `cancelled` takes that one back, or
    else the one of this component and day.
    """

    vin: Vin
    component: Name
    time: datetime
    kind: Literal["preventive", "corrective"] | None = None
    mode: Name | None = None
    odometer_km: Odometer | None = None
    id: Name | None = None
    cancelled: bool = False

    def __post_init__(self) -> None:
        self.vin = clean_vin(self.vin)
        _check_year("time", self.time)
        self.time = self.time.astimezone(UTC) if self.time.tzinfo else self.time.replace(tzinfo=UTC)


class Refusal(Struct, kw_only=True):
    """An input of this truck could not be read, or only in part.

    It is no message: a replay or a worker makes it. The truck is in doubt until the next input of
    that `kind`.
    """

    vin: Vin
    kind: str
    reason: str


FleetInput = Truck | Contract | Stop | Replacement
LedgerInput = FleetInput | Refusal


def kind_name(kind: type) -> str:
    """How the store and the messages to users name a kind of input."""
    return kind.__name__.lower()
