"""The spare parts that a fleet will need year by year, from a scenario or from plain values."""

from dataclasses import dataclass
from pathlib import Path

from decision import checks
from decision.lives import Life, Weibull
from decision.planning.from_model import (
    growth_at_use,
    life_of,
    use_mode,
    usual_use_per_year,
    warn_of_assumptions,
)
from decision.planning.spares import MAX_YEARS, Fleet, Profile, SparesYear, check_cap, plan_spares
from fleetwear.workflows.arguments import first_of, required
from fleetwear.workflows.plan.spares_scenario import read_scenario, scenario_life, scenario_profiles
from fleetwear.workflows.sources import choose_component
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.model import Model
from schemas.spares_scenario import SparesScenario

_SERVICE_LEVEL = 0.95
_SCENARIO = "a scenario file"


@dataclass(frozen=True, kw_only=True)
class FleetSpares:
    expected: float  # failures in all the years
    stock: int  # covers them with the chance `service_level`
    service_level: float
    years: list[SparesYear]
    profiles: list[Profile]
    mean_use_per_year: float
    cap_per_year: float | None
    cap_exceeded: bool | None
    warnings: list[str]


def forecast_spares(
    file: str | Path | None = None,
    *,
    vehicles: int | None = None,
    entry_years: int | None = None,
    years: int | None = None,
    use_per_year: float | None = None,
    shape: float | None = None,
    scale: float | None = None,
    service_level: float | None = None,
    cap_per_year: float | None = None,
    model: Model | str | Path | None = None,
    component: str | None = None,
    options: ReadOptions | None = None,
) -> FleetSpares:
    """`fleetwear plan spares`: a fleet's expected failures, and the stock that covers them.

    `file` is a TOML scenario, and arguments take the place of its values. The model's component
    can give the life and the use. The service level is 0.95 unless given. Raises InputError for a
    missing or impossible value.
    """
    with collect_warnings(options) as (options, warnings):
        scenario = read_scenario(Path(file)) if file else SparesScenario()
        life = scenario_life(scenario.life) if scenario.life else None
        profiles = None
        if file and use_per_year is None:
            profiles = scenario_profiles(scenario, Path(file).parent, options)
    gap = life is None and None in (shape, scale)
    chosen = choose_component(model, component, gap, lambda part: bool(part.hazards()))
    if profiles is None:
        usual = (
            usual_use_per_year(chosen.model, use_mode(chosen.model, chosen.name))
            if chosen
            else None
        )
        use = required("--use-per-year", use_per_year, usual, otherwise=_SCENARIO)
        profiles = [Profile("steady", 1.0, use)]
    fleet = Fleet(_entries(scenario, vehicles, entry_years), profiles, scenario.periods_per_year)
    if chosen and None in (shape, scale):
        use = fleet.mean_use_per_year
        growth = growth_at_use(
            chosen.model, chosen.component, use_mode(chosen.model, chosen.name), use
        )
        life = life_of(chosen.component, growth, use / 12)
        warn_of_assumptions(chosen.model, chosen.name, use, options.warn)
    life = _life(life, shape, scale)
    level = required("--service-level", service_level, scenario.service_level, _SERVICE_LEVEL)
    horizon = required("--years", years, scenario.years, otherwise=_SCENARIO)
    rows = plan_spares(life, fleet, horizon, level)
    cap = first_of(cap_per_year, scenario.cap_per_year)
    return FleetSpares(
        expected=rows[-1].cumulative_expected,
        stock=rows[-1].cumulative_stock,
        service_level=level,
        years=rows,
        profiles=profiles,
        mean_use_per_year=fleet.mean_use_per_year,
        cap_per_year=cap,
        cap_exceeded=None if cap is None else check_cap(fleet, cap).exceeded,
        warnings=warnings,
    )


def _life(known: Life | None, shape: float | None, scale: float | None) -> Life:
    """The known life, unless a shape or a scale is given. A known Weibull supplies the other."""
    if known is not None and shape is None and scale is None:
        return known
    weibull = known if isinstance(known, Weibull) else None
    return Weibull(
        required("--shape", shape, weibull.shape if weibull else None),
        required("--scale", scale, weibull.scale if weibull else None),
    )


def _entries(
    scenario: SparesScenario, vehicles: int | None, entry_years: int | None
) -> tuple[int, ...]:
    """The vehicles that enter service at the start of each year."""
    if scenario.entries is not None and vehicles is None and entry_years is None:
        return scenario.entries
    size = required(
        "--vehicles", vehicles, sum(scenario.entries or ()) or None, otherwise=_SCENARIO
    )
    checks.whole("vehicles", size, at_least=1)
    stages = checks.between("entry years", 1 if entry_years is None else entry_years, 1, MAX_YEARS)
    return tuple(size // stages + (year < size % stages) for year in range(stages))
