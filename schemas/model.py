"""The model: regions, components, failure modes and costs, as data."""

import math
from collections import Counter
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct, field

from schemas.contract_model import ContractModel
from schemas.errors import InputError
from schemas.inputs import Powertrain, Share, clean_label
from schemas.limits import (
    MAX_BANDS,
    MAX_COMPONENTS,
    MAX_MODES,
    MAX_PROFILES,
    MAX_REGIONS,
    MAX_SIGNALS,
)

FORMAT_VERSION = 1

Positive = Annotated[float, Meta(gt=0, le=1e15)]
NonNegative = Annotated[float, Meta(ge=0, le=1e15)]
Finite = Annotated[float, Meta(ge=-1e15, le=1e15)]
Country = Annotated[str, Meta(pattern="^[A-Z]{2}$")]
AgeKind = Literal["climate", "starts", "calendar", "distance", "engine_hours", "usage", "reading"]
# What an age is worked out from. Time passes unseen; the others need the truck's records.
Measure = Literal["time", "starts", "counter", "reading"]

# Each kind's measure and unit. A `usage` age has those of its `per`.
_KINDS: dict[AgeKind, tuple[Measure, str]] = {
    "climate": ("time", "equivalent months"),
    "starts": ("starts", "equivalent warm starts"),
    "calendar": ("time", "months"),
    "distance": ("counter", "km"),
    "engine_hours": ("counter", "hours"),
    "reading": ("reading", ""),
}


class _Section(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Unknown keys are refused: a misspelt one would otherwise fall back to a default."""


class Region(_Section, kw_only=True, frozen=True):
    """A climate: its corrosion factor is mean + swing * cos(2 pi (month - 1) / 12)."""

    mean: NonNegative
    swing: Finite = 0.0
    countries: tuple[Country, ...] = ()

    def __post_init__(self) -> None:
        if abs(self.swing) > self.mean:
            raise InputError(f"swing {self.swing:g} exceeds mean {self.mean:g}")


class Climate(_Section, kw_only=True, frozen=True):
    """How corrosion varies, and how fast a truck's own region mix outweighs the declared one."""

    default_region: str = "average"
    monthly_cv: NonNegative = 1.5
    observed_cv: NonNegative = 0.0
    prior_months: Positive = 3.0


class Starts(_Section, kw_only=True, frozen=True):
    """The weight of an engine start by temperature, and the starts expected from a contract."""

    cold_below_c: Finite = 0.0
    warm_from_c: Finite = 60.0
    cold: NonNegative = 8.0
    normal: NonNegative = 2.5
    warm: NonNegative = 1.0
    unknown: NonNegative = 1.17
    long_distance_per_day: NonNegative = 6.271
    per_day_per_yearly_km: NonNegative = 1.88e-5
    per_day_if_rigid: Finite = -1.818
    distribution_per_day: NonNegative = 19.0

    def __post_init__(self) -> None:
        if self.cold_below_c > self.warm_from_c:
            raise InputError("cold_below_c is above warm_from_c")


class Use(_Section, kw_only=True, frozen=True):
    """The use expected of a truck until it has `history_months` of records."""

    km_per_year: Positive = 143_440.0
    km_per_engine_hour: Positive = 55.0
    history_months: Positive = 3.0


class WearRate(_Section, kw_only=True, frozen=True):
    """The Weibull distribution, over parts, of a reading's rise per month."""

    shape: Positive
    scale: Positive


class Onset(_Section, kw_only=True, frozen=True):
    """The Weibull life, in the lead mode's age, after which a signal leaves its lowest band."""

    shape: Positive
    scale: Positive


class Signal(_Section, kw_only=True, frozen=True):
    """A reading, lamp or fault code, cut into bands that move as a Markov chain.

    A value's band is the number of `edges` that it is above, or below if `falling`. A new part is
    in band 0. `moves[a][b]` is the rate a month from band a to band b, and `onset` adds to that
    from 0 to 1. `reading` is the name in the records, if it is not the signal's own.

    A value older than `stale_after_days` is in doubt. For a code that is sent `only_when_active`,
    that silence means band 0.
    """

    edges: Annotated[tuple[Finite, ...], Meta(min_length=1, max_length=MAX_BANDS - 1)]
    moves: tuple[tuple[NonNegative, ...], ...]
    falling: bool = False
    onset: Onset | None = None
    reading: str | None = None
    stale_after_days: Positive = 30.0
    only_when_active: bool = False

    def __post_init__(self) -> None:
        if any(b >= a if self.falling else b <= a for a, b in pairwise(self.edges)):
            raise InputError(
                f"edges must {'fall' if self.falling else 'rise'} from each to the next"
            )
        if [len(row) for row in self.moves] != [self.bands] * self.bands:
            raise InputError(f"moves needs {self.bands} rows of {self.bands}, one for each band")
        if any(row[band] for band, row in enumerate(self.moves)):
            raise InputError("moves must be 0 from a band to itself")

    @property
    def bands(self) -> int:
        return len(self.edges) + 1


class Mode(_Section, kw_only=True, frozen=True):
    """A failure mode: its age variable and, if it has a hazard, its Weibull life in that age.

    A `usage` age is the amount `per` (km, engine hours or months) times the severity of the
    profile in force; `severities` overrides the model's profiles for this mode. A `reading` age is
    the latest value of the named reading, `initial` on a new part and failing at `failure_level`.
    `signal_ratios` has, for a signal of the component, the hazard's factor in each band.
    `constant_hazard`, per unit of this age, adds the failures that no mode or signal explains.
    """

    age: AgeKind
    shape: Positive | None = None
    scale: Positive | None = None
    per: Literal["distance", "engine_hours", "calendar"] = "distance"
    severities: dict[str, NonNegative] = field(default_factory=dict)
    reading: str | None = None
    reading_unit: str = ""
    initial: Finite = 0.0
    failure_level: Finite | None = None
    wear_rate: WearRate | None = None
    signal_ratios: dict[str, tuple[NonNegative, ...]] = field(default_factory=dict)
    constant_hazard: NonNegative = 0.0

    def __post_init__(self) -> None:
        if (self.signal_ratios or self.constant_hazard) and not self.has_hazard:
            raise InputError("signal_ratios and constant_hazard need a shape and scale")
        if (self.shape is None) != (self.scale is None):
            raise InputError("shape and scale go together; give both or neither")
        if (self.age == "reading") != (self.reading is not None):
            raise InputError('reading goes with age = "reading", which needs it')
        if self.age == "reading" and self.has_hazard:
            raise InputError("a reading takes failure_level and wear_rate, not shape and scale")
        if self.failure_level is not None and self.failure_level <= self.initial:
            raise InputError(f"failure_level {self.failure_level:g} is not above initial")

    @property
    def has_hazard(self) -> bool:
        return self.shape is not None

    @property
    def grows_with(self) -> AgeKind:
        """The age's kind, or for a `usage` age the kind that its severities weigh."""
        return self.per if self.age == "usage" else self.age

    @property
    def measured_by(self) -> Measure:
        return _KINDS[self.grows_with][0]

    @property
    def unit(self) -> str:
        unit = _KINDS[self.grows_with][1] or self.reading_unit
        return f"equivalent {unit}" if self.age == "usage" else unit


class Hazard(NamedTuple):
    """One Weibull term of a component's hazard, in the age of the mode that it belongs to."""

    mode: str
    column: int  # the mode's place among the component's modes
    shape: float
    scale: float
    signal_ratios: dict[str, tuple[float, ...]]


class Outcome(_Section, kw_only=True, frozen=True):
    """One way in which a failure plays out."""

    name: str = ""
    share: Share
    repair_cost: NonNegative
    downtime_cost: NonNegative = 0.0


class Component(_Section, kw_only=True, frozen=True):
    """A part, its costs, and the rule that advises on it.

    `optimal` uses the finite-horizon policy over the modes that have a hazard. `interval` replaces
    at the stop nearest to `replace_at`, and `limit` at the first stop past it; both go by the first
    mode's age. The cost of a failure is `corrective_cost`, or the mean over `outcomes`.
    `powertrains` names the trucks that have the part. `call_in_cost` is what replacing it between
    stops costs on top of `preventive_cost`; without it, its `signals` never call a truck in.
    """

    preventive_cost: NonNegative
    modes: Annotated[dict[str, Mode], Meta(min_length=1)]
    corrective_cost: NonNegative | None = None
    outcomes: tuple[Outcome, ...] = ()
    rule: Literal["optimal", "interval", "limit"] = "optimal"
    replace_at: Finite | None = None
    hazard_ratios: dict[str, Positive] = field(default_factory=dict)
    contract_model: ContractModel | None = None
    powertrains: Annotated[tuple[Powertrain, ...], Meta(min_length=1)] | None = None
    signals: dict[str, Signal] = field(default_factory=dict)
    call_in_cost: NonNegative | None = None

    def __post_init__(self) -> None:
        if (self.corrective_cost is None) == (not self.outcomes):
            raise InputError("give either corrective_cost or outcomes")
        total = sum(outcome.share for outcome in self.outcomes)
        if self.outcomes and not math.isclose(total, 1, abs_tol=1e-3):
            raise InputError(f"the shares of outcomes add up to {total:g}, not 1")
        if self.rule == "optimal" and not any(mode.has_hazard for mode in self.modes.values()):
            raise InputError('rule "optimal" needs a mode with a shape and scale')
        self._check_signals()
        if (self.rule == "optimal") != (self.replace_at is None):
            raise InputError('replace_at goes with the rules "interval" and "limit", which need it')
        lead = self.modes[self.lead_mode]
        if (self.rule == "limit") != (lead.age == "reading"):
            raise InputError('rule "limit" goes with a first mode of age = "reading"')
        if self.replace_at is not None:
            if self.replace_at <= lead.initial:
                raise InputError(f"replace_at {self.replace_at:g} is not above a new part's age")
            if lead.failure_level is not None and self.replace_at > lead.failure_level:
                raise InputError(f"replace_at {self.replace_at:g} is above failure_level")

    def _check_signals(self) -> None:
        if self.rule != "optimal" and (self.signals or self.call_in_cost is not None):
            raise InputError('signals and call_in_cost go with the rule "optimal"')
        for name, mode in self.modes.items():
            for signal, ratios in mode.signal_ratios.items():
                place = f"modes.{name}.signal_ratios.{signal}"
                if signal not in self.signals:
                    raise InputError(f"{place}: the component has no such signal")
                if len(ratios) != (bands := self.signals[signal].bands):
                    raise InputError(f"{place}: {len(ratios)} ratios for {bands} bands")
        for signal in self.signals:
            if not any(signal in mode.signal_ratios for mode in self.modes.values()):
                raise InputError(f"signals.{signal}: no mode has signal_ratios for it")

    @property
    def lead_mode(self) -> str:
        """The mode whose age and threshold a decision reports.

        Under the rule `optimal` it is the first whose hazard rises with age, if any does.
        """
        if self.rule != "optimal":
            return next(iter(self.modes))
        shapes = {name: mode.shape for name, mode in self.modes.items() if mode.shape}
        return next((name for name, shape in shapes.items() if shape > 1), next(iter(shapes)))

    def hazards(self) -> list[Hazard]:
        """The terms whose sum, times the application's ratio, is the part's hazard."""
        terms = []
        for column, (name, mode) in enumerate(self.modes.items()):
            if mode.shape and mode.scale:
                terms.append(Hazard(name, column, mode.shape, mode.scale, mode.signal_ratios))
            if mode.constant_hazard:
                terms.append(Hazard(name, column, 1.0, 1 / mode.constant_hazard, {}))
        return terms

    def failure_cost(self, availability_share: float = 1.0) -> float:
        """The expected cost of a failure to a contract that covers this share of downtime."""
        if self.corrective_cost is not None:
            return self.corrective_cost
        return sum(
            o.share * (o.repair_cost + availability_share * o.downtime_cost) for o in self.outcomes
        )

    def hazard_ratio(self, application: str) -> float:
        ratios = {clean_label(name): ratio for name, ratio in self.hazard_ratios.items()}
        return ratios.get(clean_label(application), 1.0)


class Model(_Section, kw_only=True, frozen=True):
    """A whole model file. Regions, components and modes keep the file's order in every array.

    `setup_cost` is the part of every `preventive_cost` that a stop pays only once.
    """

    format_version: Literal[1]
    currency: Annotated[str, Meta(max_length=8)] = ""  # only shown, never converted
    regions: Annotated[dict[str, Region], Meta(min_length=1, max_length=MAX_REGIONS)]
    components: Annotated[dict[str, Component], Meta(min_length=1, max_length=MAX_COMPONENTS)]
    climate: Climate = Climate()
    starts: Starts = Starts()
    use: Use = Use()
    profiles: Annotated[dict[str, NonNegative], Meta(max_length=MAX_PROFILES)] = field(
        default_factory=dict
    )
    setup_cost: NonNegative = 0.0

    def __post_init__(self) -> None:
        if self.climate.default_region not in self.regions:
            raise InputError(
                f'climate.default_region "{self.climate.default_region}" is not among the regions'
            )
        countries = Counter(code for region in self.regions.values() for code in region.countries)
        if twice := [code for code, count in countries.items() if count > 1]:
            raise InputError(f"regions: country {twice[0]} is listed more than once")
        if sum(len(component.modes) for component in self.components.values()) > MAX_MODES:
            raise InputError(f"components: more than {MAX_MODES} modes in all")
        if sum(len(component.signals) for component in self.components.values()) > MAX_SIGNALS:
            raise InputError(f"components: more than {MAX_SIGNALS} signals in all")
        for name, component in self.components.items():
            if self.setup_cost > component.preventive_cost:
                raise InputError(
                    f"setup_cost {self.setup_cost:g} is above components.{name}.preventive_cost, "
                    "of which it is a part"
                )
            for mode_name, mode in component.modes.items():
                if unknown := mode.severities.keys() - self.profiles.keys():
                    raise InputError(
                        f"components.{name}.modes.{mode_name}.severities: "
                        f'"{min(unknown)}" is not among the profiles'
                    )

    def component(self, name: str | None) -> tuple[str, Component]:
        """The named component, or the first. Raises InputError if there is none of that name."""
        name = next(iter(self.components)) if name is None else name
        if name not in self.components:
            known = ", ".join(self.components)
            raise InputError(f'component "{name}" is not in the model, which has: {known}')
        return name, self.components[name]

    def components_of(self, powertrain: Powertrain) -> list[str]:
        """The components that such a truck has.

        One that names no powertrains is on every truck, but for the starter motor: model files
        that know of no powertrains must not give an electric truck one.
        """
        return [
            name
            for name, part in self.components.items()
            if (
                powertrain in part.powertrains
                if part.powertrains
                else (powertrain, clean_label(name)) != ("electric", "starter_motor")
            )
        ]

    def mix_shares(self, mix: dict[str, float]) -> list[float]:
        """Shares in the order of the regions; all in the default region if `mix` is empty."""
        if unknown := mix.keys() - self.regions.keys():
            known = ", ".join(self.regions)
            raise InputError(
                f'mix: region "{min(unknown)}" is not in the model, which has: {known}'
            )
        mix = mix or {self.climate.default_region: 1.0}
        total = sum(mix.values())
        if min(mix.values()) < 0 or not math.isclose(total, 1, abs_tol=0.02):
            raise InputError(f"mix: the shares must be 0 or more and add up to 1, not {total:g}")
        return [mix.get(name, 0.0) / total for name in self.regions]
