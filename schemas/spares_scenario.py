"""A spares scenario file: a fleet, its use, and the life of one part."""

from typing import Literal

from msgspec import Struct


class _Section(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Unknown keys are refused: a misspelt one would otherwise fall back to a default."""


class LifePart(_Section, kw_only=True, frozen=True):
    shape: float
    scale: float
    weight: float | None = None  # a mixture's share


class LifeSection(_Section, kw_only=True, frozen=True):
    """A Weibull has `shape` and `scale`; the other families have `parts`."""

    family: Literal["weibull", "competing", "mixture"] = "weibull"
    shape: float | None = None
    scale: float | None = None
    parts: tuple[LifePart, ...] = ()


class ProfileSection(_Section, kw_only=True, frozen=True):
    share: float
    use_per_year: float


class UsageSection(_Section, kw_only=True, frozen=True):
    """Records of use to cluster, a row per vehicle and period. The life is in the first column."""

    file: str  # relative to the scenario
    columns: tuple[str, ...]
    clusters: int = 2


class SparesScenario(_Section, kw_only=True, frozen=True):
    """Use is one of `use_per_year`, `profiles` and `usage`."""

    format_version: Literal[1] = 1
    years: int | None = None
    service_level: float | None = None
    entries: tuple[int, ...] | None = None  # vehicles that enter at the start of each year
    life: LifeSection | None = None
    periods_per_year: int = 12
    use_per_year: float | None = None
    profiles: dict[str, ProfileSection] | None = None
    usage: UsageSection | None = None
    cap_per_year: float | None = None
