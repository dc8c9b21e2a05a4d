"""The limit rule: replace at the first stop past a control limit on a reading."""

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.advice.fixed_rule import Fate, costs_to_end, stop_intervals
from decision.arrays import Floats
from decision.calendar import months_between
from schemas.model import Component, Mode

# A trend counts against a part once its reading has come this share of the way to the limit.
_LEAST_WEAR = 0.1


def advise(component: Component, cases: Cases) -> Advice:
    """Replace where the reading is past `replace_at`, or is heading for `failure_level` before
    the following stop. The threshold is the reading from which either holds.

    A truck's own trend is taken as certain, so its failure probability is 0 or 1. A truck with no
    trend gets the probability from `wear_rate`, and no costs. The probability needs
    `failure_level`, and the costs need `wear_rate` too; otherwise they are NaN.
    """
    mode = component.modes[component.lead_mode]
    reading, threshold = cases.ages[:, 0], _thresholds(component, cases)
    wait, replace, failure = np.full((3, len(reading)), np.nan)
    has_trend = cases.connected & np.isfinite(cases.rates[:, 0] + reading)
    if mode.failure_level is not None:
        intervals = stop_intervals(cases)
        failure[has_trend] = (reading + _trends(cases) * intervals >= mode.failure_level)[has_trend]
        if mode.wear_rate is not None:
            wait, replace = np.where(has_trend, costs_to_end(component, cases, _fates), np.nan)
            months = months_between(cases.installed_day, cases.stop_day).clip(0)
            span = mode.failure_level - mode.initial
            lasts = _slower(mode, span, months + intervals) / _slower(mode, span, months)
            failure[~has_trend] = 1 - lasts[~has_trend]
    from_contract = np.zeros_like(reading, bool)
    return Advice(reading >= threshold, reading, threshold, wait, replace, failure, from_contract)


def _trends(cases: Cases) -> Floats:
    return np.asarray(np.nan_to_num(cases.rates[:, 0]).clip(0))


def _thresholds(component: Component, cases: Cases) -> Floats:
    mode, limit = component.modes[component.lead_mode], component.replace_at
    assert limit is not None
    if mode.failure_level is None:
        return np.full(len(cases.contracts), float(limit))
    last_safe = mode.failure_level - _trends(cases) * stop_intervals(cases)
    return np.asarray(last_safe.clip(mode.initial + _LEAST_WEAR * (limit - mode.initial), limit))


def _slower(mode: Mode, rise: float, months: Floats) -> Floats:
    """The chance that a new part's reading rises by less than `rise` in so many months."""
    assert mode.wear_rate is not None
    with np.errstate(divide="ignore", over="ignore"):
        chance = -np.expm1(-((rise / months / mode.wear_rate.scale) ** mode.wear_rate.shape))
    return np.asarray(chance.clip(1e-300))


def _fates(component: Component, cases: Cases) -> tuple[Fate, Fate]:
    mode = component.modes[component.lead_mode]
    assert mode.failure_level is not None and component.replace_at is not None
    to_limit, to_failure = component.replace_at - mode.initial, mode.failure_level - mode.initial
    intervals, reading = stop_intervals(cases)[:, None], cases.ages[:, :1]
    trend = np.maximum(_trends(cases), to_failure * 1e-12)[:, None]
    due_stop = np.ceil((_thresholds(component, cases)[:, None] - reading) / trend / intervals)
    due_stop = due_stop.clip(1)
    failure_months = (mode.failure_level - reading) / trend
    fails = failure_months <= due_stop * intervals
    present = Fate(
        lambda months: (fails & (months >= failure_months) & (months > 0)).astype(float),
        lambda stops: (~fails & (stops >= due_stop)).astype(float),
    )

    def new_replaced_by(stops: Floats) -> Floats:
        kept = np.minimum(
            _slower(mode, to_limit, stops * intervals),
            _slower(mode, to_failure, (stops + 1) * intervals),
        )
        return np.asarray(_slower(mode, to_failure, intervals) - kept)

    # By its first stop a new part shows its trend, so it can only fail before then.
    new = Fate(
        lambda months: 1 - _slower(mode, to_failure, np.minimum(months, intervals)), new_replaced_by
    )
    return present, new
