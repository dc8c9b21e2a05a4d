"""One truck's replacement problem, from a model and a contract's terms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from decision import checks
from decision.arrays import Floats
from decision.policy.terms import Terms
from decision.seasons import corrosion_factors, northern_month
from decision.usual_use import usual_growth_a_month
from schemas.errors import InputError
from schemas.limits import MAX_CONTRACT_MONTHS
from schemas.model import Component, Model

# A contract may run to 3,660 days, which is a little over its 120 months.
MAX_MONTHS = MAX_CONTRACT_MONTHS + 1


class Wear(NamedTuple):
    """A failure mode with a Weibull life, and the part's present age in it."""

    name: str
    shape: float
    scale: float
    age: float = 0.0
    rate: float | None = None  # certain growth a month; None for a climate age, which is random


@dataclass(frozen=True, eq=False)
class Problem:
    """Replace or wait, for one part on the day of a stop. Build one with `make_problem`."""

    months: float  # to the contract's end
    start: float  # months since the new year: 0 is 1 January, 6.5 is mid-July
    interval_months: int
    preventive_cost: float
    corrective_cost: float
    hazard_ratio: float
    modes: tuple[Wear, ...]  # one or two; thresholds are in the first one's age
    factors: Floats  # (12, regions): corrosion a month, north of the equator
    mix: Floats  # (months, regions), from this calendar month; the last row goes on for ever
    monthly_cv: float
    southern: bool = False
    age_cv: float = 0.0  # of the present climate age

    def terms(self) -> Terms:
        """The problem as the kernels take it. They check no bounds, so no NaN may reach them."""
        modes = [
            (shape, effective_scale(shape, scale, self.hazard_ratio), age, rate or 0, rate is None)
            for _, shape, scale, age, rate in self.modes
        ]
        if not math.isfinite(self.months + self.start + self.age_cv + sum(map(sum, modes))):
            raise InputError("the months, start, ages and rates of a policy must be finite")
        return Terms(
            northern_month(float(self.start), self.southern),
            float(self.months),
            int(self.interval_months),
            float(self.preventive_cost),
            float(self.corrective_cost),
            float(self.monthly_cv),
            self.factors,
            self.mix,
            np.array(modes, np.float64),
        )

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
        )


def effective_scale(shape: float, scale: float, hazard_ratio: float) -> float:
    """The Weibull scale that has the hazard ratio in it."""
    if hazard_ratio == 1:
        return float(scale)
    return scale * math.exp(min(max(-math.log(hazard_ratio) / shape, -200), 200))


def age_cv(observed_cv: float, months_in_service: float) -> float:
    """The spread of the true climate age, as a share of the observed one."""
    return observed_cv * math.sqrt(2 / max(months_in_service, 1.0))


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
) -> Problem:
    """The problem of one truck. Raises InputError, naming the field.

    `mix` is one set of shares by region, or one for each month, the last of which goes on.
    `ages` is the lead mode's age, or ages by mode. `rates` is growth a month by mode, for ages
    other than climate ones; by default that of the model's usual truck. A mode with no given age,
    and the months in service, follow from the lead mode's age.
    """
    name, part = model.component(component)
    if part.rule != "optimal":
        raise InputError(f'component "{name}" has the rule "{part.rule}", so it has no policy')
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
        known = [m.age / s for m, s in zip(modes, speeds, strict=True) if m.name in ages and s > 0]
        months_in_service = known[0] if known else 0.0
    checks.non_negative("months in service", months_in_service)
    modes = [
        mode if mode.name in ages else mode._replace(age=speed * months_in_service)
        for mode, speed in zip(modes, speeds, strict=True)
    ]
    if len({mode.age for mode in modes if mode.rate is None}) > 1:
        if len(ages) > 1:
            raise InputError("age: two climate modes of one part have the same age")
        modes = [mode._replace(age=next(iter(ages.values()))) for mode in modes]
    observed_cv = model.climate.observed_cv if observed_cv is None else observed_cv
    return Problem(
        months=months,
        start=start_month - 1,
        interval_months=interval_months,
        preventive_cost=part.preventive_cost,
        corrective_cost=part.failure_cost(checks.share("availability share", availability_share)),
        hazard_ratio=part.hazard_ratio(application),
        modes=tuple(modes),
        factors=factors,
        mix=shares,
        monthly_cv=model.climate.monthly_cv,
        southern=southern,
        age_cv=age_cv(checks.between("observed cv", observed_cv, 0, 10), months_in_service),
    )


def _modes(
    model: Model, part: Component, ages: Mapping[str, float], rates: Mapping[str, float]
) -> list[Wear]:
    hazards = [name for name, mode in part.modes.items() if mode.has_hazard]
    for field, given in (("age", ages), ("rate", rates)):
        for name, value in given.items():
            checks.one_of(f"{field}: the mode", name, hazards)
            checks.between(f"{field} of {name}", value, 0, 1e15)
    usual = usual_growth_a_month(model)
    modes = []
    for name, mode in part.modes.items():
        if mode.age == "climate" and name in rates:
            raise InputError(f'rate: "{name}" is a climate mode, whose growth follows the mix')
        if mode.shape and mode.scale:
            rate = None if mode.age == "climate" else rates.get(name, usual[mode.grows_with])
            modes.append(Wear(name, mode.shape, mode.scale, float(ages.get(name, 0.0)), rate))
    return modes
