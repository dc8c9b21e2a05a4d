"""Advice as one row for each case, in the words of a decision."""

from math import isfinite
from typing import Literal, TypedDict

from decision.advice.cases import Advice
from schemas.model import Component


class AdviceRow(TypedDict):
    """The fields of a `Decision` that come from the advice alone."""

    action: Literal["replace", "wait", "call_in"]
    mode: str
    unit: str
    age: float
    threshold: float | None
    cost_wait: float | None
    cost_replace: float | None
    failure_probability: float | None
    expected_saving: float


def advice_rows(component: Component, advice: Advice) -> list[AdviceRow]:
    """A figure that does not apply is None."""
    lead = component.lead_mode
    unit = component.modes[lead].unit
    cases = zip(*(column.tolist() for column in advice), strict=True)
    return [
        AdviceRow(
            action="replace" if replace else "wait",
            mode="calendar" if from_contract else lead,
            unit="months" if from_contract else unit,
            age=age,
            threshold=_finite(threshold),
            cost_wait=_finite(wait),
            cost_replace=_finite(renew),
            failure_probability=_finite(chance),
            expected_saving=wait - renew if replace and wait > renew else 0.0,
        )
        for replace, age, threshold, wait, renew, chance, from_contract in cases
    ]


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None
