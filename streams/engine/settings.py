"""The engine's settings."""

from dataclasses import dataclass

from schemas.errors import InputError


@dataclass(frozen=True, kw_only=True)
class EngineSettings:
    lateness_days: int = 14  # behind a truck's own newest record
    lead_days: int = 14  # from a decision to its stop
    silent_after_days: int = 7
    skip_past_stops: bool = False  # a live feed has nothing to say about yesterday's stops
    epoch: int = 0  # state saved under another epoch is recomputed from the archive

    def __post_init__(self) -> None:
        for name in ("lateness_days", "lead_days", "silent_after_days"):
            if getattr(self, name) < 0:
                raise InputError(f"{name} is {getattr(self, name)}, and cannot be negative")


@dataclass(frozen=True)
class CatchUp:
    """How a truck's review waits while old records arrive, on the wall clock. In seconds."""

    quiet_s: int = 30  # since the last sign that its history is still arriving
    longest_s: int = 6 * 3600  # so that a truck which is never quiet gets its advice too

    def __post_init__(self) -> None:
        for name in ("quiet_s", "longest_s"):
            if getattr(self, name) < 0:
                raise InputError(f"{name} is {getattr(self, name)}, and cannot be negative")
