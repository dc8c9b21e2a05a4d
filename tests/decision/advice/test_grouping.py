import numpy as np
import pytest

from decision.advice.cases import Advice
from decision.advice.grouping import group
from schemas.model_file import parse_model

PART = (
    'preventive_cost = 500\ncorrective_cost = 2000\nmodes.m = {age="calendar", shape=3, scale=60}'
)
MODEL = parse_model(
    f"setup_cost = 300\n[components.a]\n{PART}\n[components.b]\n{PART}\n"
    f'[components.oil]\n{PART}\nrule = "interval"\nreplace_at = 12'
)


def alone(benefit, replace=False):
    """As a rule gives it: with a third of the set-up in the cost of replacing."""
    figures = (40.0, 45.0, 1000.0 + benefit, 1100.0, 0.1)
    return Advice(*(np.array([value]) for value in (replace, *figures, False)))


@pytest.mark.parametrize(
    ("a", "b", "oil", "replaced", "savings"),
    [
        (200, 200, False, "ab", (50, 50)),
        (150, 450, False, "ab", (75, 225)),
        (140, 150, False, "", (-10, -10)),
        (290, -50, False, "", (-10, -60)),
        (400, -50, False, "a", (100, -50)),
        (10, -50, True, "a", (10, -50)),
    ],
)
def test_parts_are_replaced_if_their_benefits_pay_for_the_set_up(a, b, oil, replaced, savings):
    advice = {"a": alone(a), "b": alone(b), "oil": alone(900, oil)}
    found = group(MODEL, advice, dict.fromkeys(advice, np.array([0])))
    assert "".join(name for name in "ab" if found[name].replace[0]) == replaced
    assert [(found[n].cost_wait - found[n].cost_replace)[0] for n in "ab"] == pytest.approx(savings)
    assert (found["oil"].replace[0], found["oil"].cost_replace[0]) == (oil, 1100)


def test_parts_at_different_stops_share_nothing():
    found = group(
        MODEL, {"a": alone(200), "b": alone(200)}, {"a": np.array([0]), "b": np.array([1])}
    )
    assert not found["a"].replace[0] and not found["b"].replace[0]
