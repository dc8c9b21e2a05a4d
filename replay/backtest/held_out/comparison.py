"""Fits each component's policies on some units, and judges them on the others."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from decision.advice.advisor import Advisor
from decision.advice.versions import Version
from decision.arrays import Bools
from decision.calendar import DAY, DAYS_PER_MONTH, date_of, seconds_of
from decision.paperwork import Paperwork
from replay.backtest.held_out.advice import Policy, first_advice
from replay.backtest.held_out.estimator import FAILED, LEAST_AT_RISK, Endings, Estimator, Rates
from replay.backtest.held_out.fits import Fit, fit_policies, learn_versions
from replay.backtest.held_out.foresight import without_foresight
from replay.backtest.held_out.horizon import Horizon, horizon_of
from replay.backtest.held_out.lives import FirstAdvice, FixedIntervals, Lives, lives_of
from replay.backtest.held_out.results import POLICIES, Figures, bootstrap, figures
from schemas.errors import InputError
from schemas.inputs import Contract, LedgerInput, Truck
from schemas.model import Model
from streams.analysis.lives import StoreLives, read_lives
from streams.engine.settings import EngineSettings
from streams.policy_cache import cached_advisor
from streams.store.store import Store
from streams.store.version_notes import StoredVersion
from streams.wording import counted

_FEW_FAILURES = 30


class Fold(NamedTuple):
    """No unit is on both sides of a fold, or judged in two."""

    fitting: Collection[str]
    judged: Collection[str]


class ComponentFigures(Figures, kw_only=True):
    """`units`, `lives` and `failures` are the judged ones. `fits` has an entry for each fold."""

    units: int
    lives: int
    failures: int
    horizon_months: int
    fits: list[Fit]


class Compared(NamedTuple):
    total: Figures
    components: dict[str, ComponentFigures]
    units: int


def halves(vins: Collection[str], seed: int) -> list[Fold]:
    """Two folds, in which each half is judged by the fit to the other.

    A unit's half depends only on its VIN and the seed.
    """
    first = {vin for vin in vins if sha256(f"{seed}:{vin}".encode()).digest()[0] % 2}
    second = set(vins) - first
    return [Fold(first, second), Fold(second, first)]


@dataclass(frozen=True, kw_only=True)
class HeldOutBacktest:
    """The store is only read."""

    store: Store
    model: Model
    settings: EngineSettings
    first_seen: Mapping[str, int]  # each unit's first record; others are left out
    folds: Sequence[Fold]
    signals: Sequence[str]
    learn: bool  # the live policy starts from `model`, and learns from the fitting units
    horizon_months: int | None
    seed: int
    warn: Callable[[str], None]
    on_progress: Callable[[float], None]

    def compare(self, names: Sequence[str], required: bool) -> Compared:
        """Unless `required`, a component with too few lives is left out, with a warning.

        Raises InputError if that leaves none.
        """
        inputs: dict[str, list[LedgerInput]] = {}
        for item in self.store.read_inputs():
            inputs.setdefault(item.vin, []).append(item)
        judged = sorted(vin for fold in self.folds for vin in fold.judged)
        components, rates, problems, units = {}, [], [], set[str]()
        for name in names:
            try:
                read = read_lives(self.store, self.model, name, self.first_seen)
                papers = self._papers(read, inputs)
                components[name], own = self._judge(name, read, papers, judged, 1 / len(names))
            except _TooFew as error:
                if required:
                    raise
                problems.append(str(error))
                self.on_progress(1 / len(names))
            else:
                rates.append(own)
                units.update(papers)
        if not components:
            raise InputError("; ".join(["no component can be backtested", *problems]))
        for problem in problems:
            self.warn(f"left out: {problem}")
        return Compared(figures(rates), components, len(units.intersection(judged)))

    def _papers(
        self, read: StoreLives, inputs: Mapping[str, Sequence[LedgerInput]]
    ) -> dict[str, Paperwork]:
        papers = {
            vin: without_foresight(vin, inputs.get(vin, ()), date_of(self.first_seen[vin] // DAY))
            for vin in dict.fromkeys(read.vins)
        }
        bare = sum(not any(map(_gives_stops, inputs.get(vin, ()))) for vin in papers)
        if bare:
            self.warn(
                f"{counted(bare, 'unit')} with no contract and no keep_until got stops all the "
                "same: as the trucks input says, or else every 6 months"
            )
        return papers

    def _judge(
        self,
        name: str,
        read: StoreLives,
        papers: Mapping[str, Paperwork],
        judged: Sequence[str],
        share: float,
    ) -> tuple[ComponentFigures, dict[str, Rates]]:
        part = self.model.components[name]
        every = lives_of(read, papers, self.first_seen, part, self.settings.lead_days)

        def lives_on(vins: Collection[str]) -> Lives:
            wanted = set(vins)
            chosen: Bools = np.array([vin in wanted for vin in papers], np.bool_)
            return every.take(chosen[every.unit])

        real = lives_on(judged).endings(part)
        horizon = horizon_of(real, self.horizon_months)
        try:
            if not horizon.months:
                raise InputError(f"at no age are {LEAST_AT_RISK} of the judged parts at risk")
            fitted = [
                self._fit(name, read, number, lives_on(fold.fitting))
                for number, fold in enumerate(self.folds)
            ]
        except InputError as error:
            raise _TooFew("; ".join([f"{name}: {error}", *read.warnings])) from None
        by_fold = []
        for fold, (fit, policies) in zip(self.folds, fitted, strict=True):
            if count := len((lives := lives_on(fold.judged)).unit):
                advice = self._advice(fit, policies, papers, lives, share * count / len(real.unit))
                by_fold.append([lives.endings(part, one) for one in advice])
        numbers = np.searchsorted(judged, list(papers))
        estimators = {}
        for policy, parts in zip(POLICIES, zip(*by_fold, strict=True), strict=True):
            endings = Endings._make(map(np.concatenate, zip(*parts, strict=True)))
            endings = endings._replace(unit=numbers[endings.unit])
            estimators[policy] = Estimator(
                endings, len(judged), horizon.observed, part.preventive_cost
            )
        rates = bootstrap(estimators, len(judged), self.seed)
        counts = (real.exit > real.entry) & (real.entry + 1 < len(horizon.observed))
        failures = int((counts & (real.kind == FAILED) & (real.exit < len(horizon.observed))).sum())
        outliving = float(rates["run_to_failure"].outliving[0])
        remarks = self._remarks(horizon, failures, outliving)
        for warning in (*read.warnings, *(f"{name}: {remark}" for remark in remarks)):
            self.warn(warning)
        own = ComponentFigures(
            **asdict(figures([rates])),
            units=len(np.unique(real.unit[counts])),
            lives=int(counts.sum()),
            failures=failures,
            horizon_months=horizon.months,
            fits=[fit for fit, _ in fitted],
        )
        return own, rates

    def _fit(
        self, name: str, read: StoreLives, fold: int, lives: Lives
    ) -> tuple[Fit, list[Policy]]:
        """Also the age policy and the live one, or just one if they are the same."""
        vins = sorted(self.folds[fold].fitting)
        fit, warnings = fit_policies(
            self.store, self.model, name, read, vins, lives, self.signals, self.horizon_months
        )
        for warning in warnings:
            self.warn(f"fit {fold + 1}: {warning}")
        by_age, live = (_advisor(model, name) for model in (fit.age_model, fit.live_model))
        if not self.learn:
            return fit, [Policy(by_age), Policy(live)][by_age.model == live.model :]
        learned = self._learned[fold]
        versions = [Version(v.name, seconds_of(v.since), _advisor(v.model, name)) for v in learned]
        last = learned[-1].model if learned else self.model
        fit = replace(fit, live_model=last, learned_versions=tuple(v.name for v in learned))
        return fit, [Policy(by_age), Policy(_advisor(self.model, name), versions)]

    @cached_property
    def _learned(self) -> list[list[StoredVersion]]:
        return [learn_versions(self.store, self.model, f.fitting, self.warn) for f in self.folds]

    def _advice(
        self,
        fit: Fit,
        policies: Sequence[Policy],
        papers: Mapping[str, Paperwork],
        lives: Lives,
        share: float,
    ) -> list[FirstAdvice | None]:
        """That of each of POLICIES. `share` is this step's in all the work."""

        def advance(done: float) -> None:
            self.on_progress(done * share)

        advised = first_advice(self.store, self.settings, papers, lives, policies, advance)
        fixed = FixedIntervals(lives).advice(fit.fixed_interval_months)
        return [None, fixed, advised[0], advised[-1]]

    def _remarks(self, horizon: Horizon, failures: int, outliving: float) -> Iterator[str]:
        few = f"fewer than {LEAST_AT_RISK} judged parts"
        if horizon.months < (self.horizon_months or 0):
            yield f"the horizon is cut to {horizon.months} months, since {few} are older"
        if (unobserved := np.count_nonzero(~horizon.observed) / DAYS_PER_MONTH) >= 1:
            yield (
                f"{few} are at risk for {unobserved:.0f} of the {horizon.months} months of age. "
                "No failure or replacement counts there, so the figures may be far off"
            )
        if failures < _FEW_FAILURES:
            yield (
                f"the data are too few to go by: {counted(failures, 'failure')} among the judged "
                "parts. Even the intervals are rough"
            )
        if outliving > 0.5:
            yield (
                f"{outliving:.0%} of parts outlive the horizon of {horizon.months} months, and "
                "count as replaced then. What a policy would save on older parts is not seen"
            )


class _TooFew(InputError):
    """One component's lives cannot support a backtest."""


def _gives_stops(item: LedgerInput) -> bool:
    return isinstance(item, Contract) or (isinstance(item, Truck) and bool(item.keep_until))


def _advisor(model: Model, name: str) -> Advisor:
    """With no other parts to share a set-up, and no advice from a contract's terms alone."""
    part = replace(model.components[name], contract_model=None)
    return cached_advisor(replace(model, components={name: part}, setup_cost=0.0))
