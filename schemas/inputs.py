"""The input messages: status records, contracts, planned stops and replacements."""

import math
from datetime import UTC, date, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from schemas.errors import InputError
from schemas.limits import MAX_CONTRACT_MONTHS, MAX_NAME_CHARS, MAX_VIN_CHARS

Vin = Annotated[str, Meta(description="Vehicle id, up to 64 characters; trimmed and upper-cased")]
Name = Annotated[str, Meta(max_length=MAX_NAME_CHARS)]
Share = Annotated[float, Meta(ge=0, le=1)]

Date = date  # for a struct that has a field called date

_YEARS = range(1990, 2200)


def clean_vin(vin: str) -> str:
    """Trim and upper-case a vehicle id. Raises InputError if it is empty or too long."""
    cleaned = vin.strip().upper()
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


class Contract(Struct, kw_only=True, omit_defaults=True):
    """A repair contract, from 00:00 UTC on `start` to 00:00 UTC on `end`.

    It takes the place of the truck's earlier contracts that it overlaps, which is how a contract
    is extended or ended. `mix` declares shares for regions other than the built-in three.
    """

    vin: Vin
    start: date
    end: date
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
    service_interval_months: Annotated[int, Meta(ge=1, le=MAX_CONTRACT_MONTHS)] = 6

    def __post_init__(self) -> None:
        self.vin = clean_vin(self.vin)
        self.application = clean_label(self.application) or "general"
        _check_year("start", self.start)
        _check_year("end", self.end)
        if self.end < self.start:
            raise InputError(f"end {self.end} is before start {self.start}")
        if (self.end - self.start).days > MAX_CONTRACT_MONTHS / 12 * 366:
            raise InputError(
                f"end {self.end} is more than {MAX_CONTRACT_MONTHS} months after start"
            )
        total = sum(self.declared_mix().values())
        if total and not math.isclose(total, 1, abs_tol=0.02):
            raise InputError(f"the mix shares add up to {total:g}, not 1")

    def declared_mix(self) -> dict[str, float]:
        """The declared share of time by region; empty if none is declared."""
        shares = {"wet": self.mix_wet, "average": self.mix_average, "dry": self.mix_dry}
        return {name: share for name, share in {**shares, **(self.mix or {})}.items() if share}


class Stop(Struct, kw_only=True, omit_defaults=True):
    """A planned service stop. `moved_from` names the date it had; `cancelled` removes it."""

    vin: Vin
    date: Date
    moved_from: Date | None = None
    cancelled: bool = False

    def __post_init__(self) -> None:
        self.vin = clean_vin(self.vin)
        _check_year("date", self.date)
        _check_year("moved_from", self.moved_from)


class Replacement(Struct, kw_only=True, omit_defaults=True):
    """A component was replaced, which returns its ages to zero. `mode` is what failed."""

    vin: Vin
    component: Name
    time: datetime
    kind: Literal["preventive", "corrective"]
    mode: Name | None = None

    def __post_init__(self) -> None:
        self.vin = clean_vin(self.vin)
        _check_year("time", self.time)
        self.time = self.time.astimezone(UTC) if self.time.tzinfo else self.time.replace(tzinfo=UTC)


FleetInput = Contract | Stop | Replacement
