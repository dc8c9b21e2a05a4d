"""One truck's replacement problem, from a model and a contract's terms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats
from decision.policy.size import check_parts
from decision.seasons import corrosion_factors, northern_month
from decision.usual_use import usual_growth_a_month
from schemas.errors import InputError
from schemas.limits import MAX_CONTRACT_MONTHS
from schemas.model import Component, Model, Signal

# A contract may run to 3,660 days, which is a little over its 120 months.
MAX_MONTHS = MAX_CONTRACT_MONTHS + 1

# An uncertain age is averaged over these standard normal points.
_POINTS = np.linspace(-4, 4, 17)
_CHANCES = np.exp(-(_POINTS**2) / 2) / np.exp(-(_POINTS**2) / 2).sum()


class Wear(NamedTuple):
    """A failure mode with a Weibull life, and the part's present age in it."""

    name: str
    shape: float
    scale: float
    age: float = 0.0
    rate: float | None = None  # certain growth a month; None for a climate age, which is random
    signal_ratios: Mapping[str, Sequence[float]] = {}
    constant_hazard: float = 0.0  # per unit of this age, whatever the bands


@dataclass(frozen=True, eq=False)
class Problem:
    """Replace or wait, for one part on the day of a stop. Build one with `make_problem`."""

    months: float  # to the contract's end
    start: float  # months since the new year: 0 is 1 January, 6.5 is mid-July
    interval_months: int
    preventive_cost: float  # at a stop, with this part's share of the set-up
    corrective_cost: float
    hazard_ratio: float
    modes: tuple[Wear, ...]  # the lead mode first: thresholds are in its age
    factors: Floats  # (12, regions): corrosion a month, north of the equator
    mix: Floats  # (months, regions), from this calendar month; the last row goes on for ever
    monthly_cv: float
    southern: bool = False
    age_cv: float = 0.0  # of the present climate age
    signals: Mapping[str, Signal] = field(default_factory=dict)
    bands: Mapping[str, int] = field(default_factory=dict)  # as last read; 0 if not named
    unread_months: Mapping[str, float] = field(default_factory=dict)  # since then
    call_in_price: float | None = None  # of replacing between stops, all in
    next_stop: float = 0.0  # months to go; above 0, the question is whether to call the truck in
    whole_months: bool = False

    @property
    def price_now(self) -> float:
        """What replacing costs today."""
        if not self.next_stop:
            return self.preventive_cost
        return math.inf if self.call_in_price is None else self.call_in_price

    def check(self) -> None:
        """The kernels check no bounds, so no NaN may reach them."""
        numbers = (m.shape + m.scale + m.age + (m.rate or 0) for m in self.modes)
        if not math.isfinite(
            self.months + self.start + self.age_cv + self.next_stop + sum(numbers)
        ):
            raise InputError("the months, start, ages and rates of a policy must be finite")

    def climate_growth(self, months: float) -> float:
        """The expected growth of a climate age over the coming months."""
        start = northern_month(self.start, self.southern)
        month = np.arange(int(start), math.ceil(start + months))
        parts = np.minimum(start + months, month + 1) - np.maximum(start, month)
        mix = self.mix[np.minimum(month - int(start), len(self.mix) - 1)]
        return float(parts @ (mix * self.factors[month % 12]).sum(axis=1))

    def after(self, months: int) -> "Problem":
        """The problem at a later stop, with the same part at its expected ages."""
        grown = self.climate_growth(months)
        return replace(
            self,
            months=self.months - months,
            start=(self.start + months) % 12,
            mix=self.mix[min(months, len(self.mix) - 1) :],
            modes=tuple(
                m._replace(age=m.age + (grown if m.rate is None else m.rate * months))
                for m in self.modes
            ),
            age_cv=0.0,
            next_stop=0.0,
        )


def effective_scale(shape: float, scale: float, hazard_ratio: float) -> float:
    """The Weibull scale that has the hazard ratio in it."""
    if hazard_ratio == 1:
        return float(scale)
    return scale * math.exp(min(max(-math.log(hazard_ratio) / shape, -200), 200))


def age_cv(observed_cv: float, months_in_service: float) -> float:
    """The spread of the true climate age, as a share of the observed one."""
    return observed_cv * math.sqrt(2 / max(months_in_service, 1.0))


def true_ages(age: ArrayLike, age_cv: ArrayLike) -> tuple[Floats, Floats]:
    """Ages along a new last axis, and their chances, if the true age is lognormal around `age`."""
    observed, sigma = np.asarray(age)[..., None], np.sqrt(np.log1p(np.square(age_cv)))[..., None]
    if not sigma.any():
        return observed, np.ones(1)
    return observed * np.exp(sigma * (_POINTS - sigma / 2)), _CHANCES


def planned_price(model: Model, part: Component, parts: int | None = None) -> float:
    """What a replacement at a stop is planned to cost, where so many parts share the set-up."""
    sharing = len(model.components) if parts is None else max(parts, 1)
    return part.preventive_cost - model.setup_cost + model.setup_cost / sharing


def call_in_price(part: Component) -> float | None:
    return None if part.call_in_cost is None else part.preventive_cost + part.call_in_cost


def hazard_modes(part: Component) -> list[str]:
    """The modes that have a hazard, the lead mode first."""
    names = [name for name, mode in part.modes.items() if mode.has_hazard]
    return sorted(names, key=lambda name: name != part.lead_mode)


def wear_of(part: Component, name: str, age: float, rate: float) -> Wear:
    """One of `hazard_modes`. A climate age takes no rate."""
    mode = part.modes[name]
    assert mode.shape
    assert mode.scale
    known = None if mode.age == "climate" else rate
    return Wear(name, mode.shape, mode.scale, age, known, mode.signal_ratios, mode.constant_hazard)


def make_problem(
    model: Model,
    months: float,
    mix: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    *,
    component: str | None = None,
    start_month: float = 1,
    interval_months: int = 6,
    ages: float | Mapping[str, float] = 0.0,
    rates: Mapping[str, float] | None = None,
    application: str = "general",
    availability_share: float = 1.0,
    southern: bool = False,
    observed_cv: float | None = None,
    months_in_service: float | None = None,
    bands: Mapping[str, int] | None = None,
    unread_months: Mapping[str, float] | None = None,
    parts: int | None = None,
    whole_months: bool = False,
) -> Problem:
    """The problem of one truck. Raises InputError, naming the field.

    `mix` is one set of shares by region, or one for each month, the last of which goes on.
    `ages` is the lead mode's age, or ages by mode. `rates` is growth a month by mode, for ages
    other than climate ones; by default that of the model's usual truck. A mode with no given age,
    and the months in service, follow from the lead mode's age.

    `bands` has each signal's band as last read, by default 0, and `unread_months` how long ago that
    was. `parts` is the number of parts that share the model's `setup_cost`, by default all. With
    `whole_months`, bands move only at a month's end, and a failed part is new the next month.
    """
    name, part = model.component(component)
    if part.rule != "optimal":
        raise InputError(f'component "{name}" has the rule "{part.rule}", so it has no policy')
    check_parts({name: part})
    for signal, band in (bands or {}).items():
        known = part.signals[checks.one_of("bands: the signal", signal, list(part.signals))]
        checks.between(f"band of {signal}", checks.whole("band", band), 0, known.bands - 1)
    for signal, unread in (unread_months or {}).items():
        checks.one_of("unread months: the signal", signal, list(part.signals))
        checks.non_negative(f"unread months of {signal}", unread)
    if parts is not None:
        checks.whole("parts", parts, 1)
    checks.between("months", checks.positive("months", months), 0, MAX_MONTHS)
    if not 1 <= start_month < 13:
        raise InputError(f"start month must be 1 or more and below 13, not {start_month:g}")
    checks.between("interval", checks.whole("interval", interval_months, 1), 1, MAX_CONTRACT_MONTHS)
    monthly = [mix or {}] if mix is None or isinstance(mix, Mapping) else list(mix) or [{}]
    checks.share("mix", [share for shares in monthly for share in shares.values()])
    shares = np.array([model.mix_shares(dict(each)) for each in monthly], np.float64)
    factors = corrosion_factors(model)

    ages = dict(ages) if isinstance(ages, Mapping) else {part.lead_mode: ages}
    modes = _modes(model, part, ages, rates or {})
    climate_rate = float(shares[0] @ factors.mean(axis=0))
    speeds = [climate_rate if mode.rate is None else mode.rate for mode in modes]
    if months_in_service is None:
        times = [m.age / s for m, s in zip(modes, speeds, strict=True) if m.name in ages and s > 0]
        months_in_service = times[0] if times else 0.0
    checks.non_negative("months in service", months_in_service)
    modes = [
        mode if mode.name in ages else mode._replace(age=speed * months_in_service)
        for mode, speed in zip(modes, speeds, strict=True)
    ]
    if len({mode.age for mode in modes if mode.rate is None}) > 1:
        given = {mode.age for mode in modes if mode.rate is None and mode.name in ages}
        if len(given) > 1:
            raise InputError("age: two climate modes of one part have the same age")
        modes = [m._replace(age=max(given)) if m.rate is None else m for m in modes]
    observed_cv = model.climate.observed_cv if observed_cv is None else observed_cv
    return Problem(
        months=months,
        start=start_month - 1,
        interval_months=interval_months,
        preventive_cost=planned_price(model, part, parts),
        corrective_cost=part.failure_cost(checks.share("availability share", availability_share)),
        hazard_ratio=part.hazard_ratio(application),
        modes=tuple(modes),
        factors=factors,
        mix=shares,
        monthly_cv=model.climate.monthly_cv,
        southern=southern,
        age_cv=age_cv(checks.between("observed cv", observed_cv, 0, 10), months_in_service),
        signals=part.signals,
        bands={signal: int(band) for signal, band in (bands or {}).items()},
        unread_months=dict(unread_months or {}),
        call_in_price=call_in_price(part),
        whole_months=whole_months,
    )


def _modes(
    model: Model, part: Component, ages: Mapping[str, float], rates: Mapping[str, float]
) -> list[Wear]:
    hazards = hazard_modes(part)
    for what, given in (("age", ages), ("rate", rates)):
        for name, value in given.items():
            checks.one_of(f"{what}: the mode", name, hazards)
            checks.between(f"{what} of {name}", value, 0, 1e15)
    for name in rates:
        if part.modes[name].age == "climate":
            raise InputError(f'rate: "{name}" is a climate mode, whose growth follows the mix')
    usual = usual_growth_a_month(model)
    speeds = {name: usual.get(part.modes[name].grows_with, 0.0) for name in hazards} | dict(rates)
    return [wear_of(part, name, float(ages.get(name, 0.0)), speeds[name]) for name in hazards]
