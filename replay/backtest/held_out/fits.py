"""What the fitting units teach about one component: a fixed interval, and two models."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from decision.calendar import DAYS_PER_MONTH
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet import fit_fleet
from decision.fitting.fleet_lives import CENSORED, FleetLives
from decision.quarters import last_due
from replay.backtest.held_out.estimator import FAILED, Estimator
from replay.backtest.held_out.horizon import horizon_of
from replay.backtest.held_out.lives import FixedIntervals, Lives
from schemas.model import Component, Mode, Model
from streams.analysis.learning import fit_versions
from streams.analysis.lives import StoreLives
from streams.analysis.signals import UnitsFit, fit_units
from streams.store.rows import plain_rows
from streams.store.store import Store
from streams.store.version_notes import StoredVersion


class Fit(Struct, kw_only=True):
    """`fixed_interval_months` is None where no interval beat running to failure.

    `dropped_signals` says why each reading that was tried is not in the live model. Under
    learning, that model is the last of the `learned_versions`.
    """

    units: int
    failures: int
    fixed_interval_months: int | None
    age_model: Model
    live_model: Model
    dropped_signals: dict[str, str]
    learned_versions: tuple[str, ...] = ()


class _Models(NamedTuple):
    age: Model
    live: UnitsFit


def fit_policies(
    store: Store,
    model: Model,
    name: str,
    read: StoreLives,
    vins: Sequence[str],
    lives: Lives,
    signals: Sequence[str],
    most_months: int | None,
) -> tuple[Fit, list[str]]:
    """The fit to these units, whose lives are `lives`, and its warnings.

    Raises InputError if they are too few.
    """
    part = model.components[name]
    if part.rule == "optimal":
        by_age = fit_units(store, model, name, vins, [], read)
        live = fit_units(store, model, name, vins, signals, read) if signals else by_age
        models = _Models(by_age.model, live)
    else:
        models = _beside_a_fixed_rule(model, name, lives)
    fit = Fit(
        units=len(np.unique(lives.unit)),
        failures=int(lives.failed.sum()),
        fixed_interval_months=_best_interval(part, lives, most_months),
        age_model=models.age,
        live_model=models.live.model,
        dropped_signals={one.name: one.reason for one in models.live.signals if not one.kept},
    )
    return fit, models.live.warnings


def learn_versions(
    store: Store, prior: Model, vins: Collection[str], warn: Callable[[str], None]
) -> list[StoredVersion]:
    """What `--learn` would have made of these units alone, quarter by quarter."""
    [[now]] = plain_rows(store.query("SELECT epoch(max(as_of))::BIGINT FROM trucks"))
    return store.log.reading(
        lambda catalog: list(
            fit_versions(store.folder, catalog.files, prior, None, last_due(now), warn, vins)
        )
    )


def _best_interval(part: Component, lives: Lives, most_months: int | None) -> int | None:
    months, observed = horizon_of(lives.endings(part), most_months)
    if not months:
        return None
    intervals, step = FixedIntervals(lives), lives.usual_interval()
    weights = np.ones((1, lives.unit.max() + 1))

    def cost(every: int | None) -> float:
        endings = lives.endings(part, intervals.advice(every))
        estimator = Estimator(endings, weights.size, observed, part.preventive_cost)
        return float(estimator.rates(weights).cost[0])

    return min([None, *range(step, months, step)], key=cost)


def _beside_a_fixed_rule(model: Model, name: str, lives: Lives) -> _Models:
    """The rule is judged as it is. Its age may be a reading, so the age policy goes by months."""
    by_months = replace(
        model.components[name],
        rule="optimal",
        replace_at=None,
        modes={"months": Mode(age="calendar", shape=1, scale=1e6)},
        hazard_ratios={},
    )
    real = lives.endings(by_months)
    entry, last = (days[real.exit > real.entry, None] + 1.0 for days in (real.entry, real.exit))
    own = FleetLives(
        ages=last / DAYS_PER_MONTH,
        entries=entry / DAYS_PER_MONTH,
        ending=np.where(real.kind == FAILED, UNKNOWN_CAUSE, CENSORED)[real.exit > real.entry],
        region_months=np.zeros((len(last), len(model.regions))),
        applications=["general"] * len(last),
        use_known=np.ones(last.shape, np.bool_),
    )
    fit = fit_fleet({name: own}, replace(model, components=model.components | {name: by_months}))
    return _Models(fit.model, UnitsFit(model, [], []))
