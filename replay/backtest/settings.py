"""What a backtest simulates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from decision import checks
from replay.simulator.world import check_world
from schemas.limits import MAX_CONTRACT_MONTHS
from schemas.model import Model


@dataclass(frozen=True, kw_only=True)
class BacktestSettings:
    """Every truck starts a contract with a new part, on the first of a month.

    The starts spread evenly over `start_months` from a January: by default 1, or 72 where the live
    policy is to `learn` from the fleet's own lives.

    With a `mix`, each truck spends each month in a region drawn from it. Without, it drives a tour
    in Europe. Contract terms that are None vary as in a simulated fleet, except that the
    application is `general` where a mix is given.

    The rest is the true world, of which the policies know nothing: `world` in place of the model,
    parts that last `life_factor` times as long and also have `random_failures` a year, corrosion
    that runs `bias` times as fast, and weather that varies from month to month.
    """

    trucks: int = 2000
    months: int = 72
    interval_months: int = 6
    mix: Mapping[str, float] | None = None
    application: str | None = None
    km_per_year: float | None = None
    availability_share: float = 1.0
    component: str | None = None
    seed: int = 0
    world: Model | None = None
    bias: float = 1.0
    weather: Literal["unseen", "exact"] = "unseen"
    life_factor: float = 1.0
    random_failures: float = 0.0
    learn: bool = False
    start_months: int | None = None

    def __post_init__(self) -> None:
        checks.whole("trucks", checks.between("trucks", self.trucks, 2, 999_999))
        for field, months in (("months", self.months), ("interval", self.interval_months)):
            checks.whole(field, checks.between(field, months, 1, MAX_CONTRACT_MONTHS))
        checks.share("mix", list((self.mix or {}).values()))
        checks.share("availability share", self.availability_share)
        checks.whole("seed", self.seed)
        checks.between("bias", self.bias, 0, 100)
        checks.one_of("weather", self.weather, ("unseen", "exact"))
        check_world(self.life_factor, self.random_failures)
        if self.start_months is not None:
            checks.whole("start months", checks.between("start months", self.start_months, 1, 120))
        if self.km_per_year is not None:
            checks.between("km per year", self.km_per_year, 1000, 500_000)
