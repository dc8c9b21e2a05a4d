from datetime import date

import numpy as np
import pytest

from decision.advice.optimal import OptimalRule
from decision.calendar import day_of
from decision.policy import table_pool
from decision.policy.trucks import calendar_terms
from schemas.errors import InputError
from schemas.model import Mode, Region
from schemas.model_file import load_model
from tests.decision.policy.support import (
    CORROSION,
    ELECTRICAL,
    PART,
    changed_model,
    random_cases,
    solve_each,
)

MODEL = load_model()
FOUR_REGIONS = {**MODEL.regions, "coast": Region(mean=1.9, swing=0.5)}


def share_from_table(model, cases):
    """Hold the advice to the promised accuracy. Returns the share that needed no exact solve."""
    rule = OptimalRule(model, PART)
    advice, exact = rule.advise(cases), solve_each(model, cases)
    wait, replace, failure = np.array(
        [(policy.cost_wait, policy.cost_replace, policy.failure_probability) for policy in exact]
    ).T
    np.testing.assert_allclose(advice.cost_wait, wait, rtol=0.005)
    np.testing.assert_allclose(advice.cost_replace, replace, rtol=0.005)
    np.testing.assert_allclose(advice.cost_wait - advice.cost_replace, wait - replace, atol=3)
    np.testing.assert_allclose(advice.failure_probability, failure, atol=0.002)
    clear = np.abs(wait - replace) > 3
    assert (advice.replace == (wait > replace))[clear].all()
    assert (advice.replace == (advice.age >= advice.threshold)).all()
    return 1 - len(rule._solved) / len(exact)


@pytest.mark.parametrize(
    ("application", "share", "interval", "count"),
    [
        ("general", 1.0, 6, 2000),
        ("construction", 0.5, 3, 600),
        ("sea_container", 1.0, 1, 600),
        ("general", 0.0, 12, 60),
    ],
)
def test_the_table_agrees_with_exact_solves(application, share, interval, count):
    terms = {"availability_share": [share], "service_interval_months": [interval]}
    cases = random_cases(MODEL, count, seed=interval, application=[application], **terms)
    assert share_from_table(MODEL, cases) > 0.8


@pytest.mark.parametrize("interval", [1, 4, 6])
def test_the_tiny_costs_of_young_parts_agree_too(interval):
    cases = random_cases(MODEL, 500, 5, oldest=10, days=400, service_interval_months=[interval])
    assert share_from_table(MODEL, cases) > 0.1


def test_any_terms_are_served_in_one_batch():
    cases = random_cases(
        MODEL,
        60,
        seed=7,
        oldest=180,
        application=["general", "construction", "tanker"],
        availability_share=[0.0, 0.13, 1 / 3, 0.75, 1.0],
        service_interval_months=[1, 2, 4, 5, 7, 9, 18, 24, 36, 120],
    )
    assert 0.3 < share_from_table(MODEL, cases) < 1


@pytest.mark.parametrize(
    "changes",
    [
        {"regions": FOUR_REGIONS},
        {"modes": {"corrosion": Mode(age="climate", shape=2.3, scale=90)}},
        {"modes": {"corrosion": Mode(age="climate", shape=4, scale=60)}, "preventive_cost": 200},
    ],
)
def test_other_models_get_tables_too(changes):
    model = changed_model(**changes)
    assert share_from_table(model, random_cases(model, 25, seed=8)) > 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"modes": {"corrosion": CORROSION, "electrical": ELECTRICAL}},
        {"modes": {"corrosion": Mode(age="climate", shape=8, scale=74.4)}},
        {"climate": {"observed_cv": 0.5}},
        {"climate": {"monthly_cv": 0.2}},
    ],
)
def test_what_no_table_suits_is_solved_exactly(changes):
    model = changed_model(**changes)
    assert share_from_table(model, random_cases(model, 8, seed=9)) == 0


def test_advice_does_not_depend_on_the_batch_or_on_the_memory(monkeypatch):
    cases = random_cases(MODEL, 70, seed=6)
    together = np.array(OptimalRule(MODEL, PART).advise(cases))
    rule = OptimalRule(MODEL, PART)
    alone = [np.array(rule.advise(cases.take(np.array([row])))) for row in range(70)]
    np.testing.assert_array_equal(np.hstack(alone), together)
    monkeypatch.setattr(table_pool, "MAX_SLICES", 64)
    np.testing.assert_array_equal(np.array(OptimalRule(MODEL, PART).advise(cases)), together)


def test_no_cases_get_no_advice():
    nobody = random_cases(MODEL, 1, seed=0).take(np.arange(0))
    assert len(OptimalRule(MODEL, PART).advise(nobody).replace) == 0


@pytest.mark.parametrize("column", ["ages", "mix"])
def test_nan_never_reaches_a_kernel(column):
    cases = random_cases(MODEL, 2, seed=0)
    getattr(cases, column)[1, 0] = np.nan
    with pytest.raises(InputError, match="nan"):
        OptimalRule(MODEL, PART).advise(cases)


@pytest.mark.parametrize(
    ("stop", "end", "start", "months"),
    [
        (date(2024, 1, 1), date(2030, 1, 1), 0, 72),
        (date(2024, 2, 15), date(2024, 8, 15), 1 + 14 / 29, 6),
        (date(2023, 12, 31), date(2024, 1, 1), 11 + 30 / 31, 1 / 31),
        (date(2199, 4, 16), date(2199, 6, 1), 3.5, 1.5),
        (date(2024, 3, 1), date(2024, 2, 1), 2, 0),
    ],
)
def test_dates_become_months(stop, end, start, months):
    found = calendar_terms(np.array([day_of(stop)]), np.array([day_of(end)]))
    assert np.concatenate(found) == pytest.approx([start, months])
