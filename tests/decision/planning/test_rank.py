import numpy as np
import pytest

from decision.planning.rank import PUBLISHED_WEIGHTS, rank_components
from schemas.errors import InputError

# The three scores and the total, from the DAF theses.
PUBLISHED = {
    "starter motor": (8.1, 6.5, 7.35, 7.6),
    "brake pads": (8, 9, 6.2, 7.4),
    "turbocharger": (5, 7.5, 8.9, 6.8),
    "oil pump": (4.8, 3.7, 9.3, 6.5),
    "alternator": (4.9, 9.1, 7.15, 6.2),
    "battery": (6.6, 7, 4.9, 6.0),
}
NAMES = list(PUBLISHED)
*COLUMNS, TOTALS = np.array(list(PUBLISHED.values())).T
SCORES = dict(zip(PUBLISHED_WEIGHTS, COLUMNS, strict=True))


def order(weights):
    return [entry.component for entry in rank_components(NAMES, SCORES, weights, 0).components]


def test_published_totals_and_order():
    assert list(PUBLISHED_WEIGHTS.values()) == [50, 10, 40]
    backwards = {name: scores[::-1] for name, scores in SCORES.items()}
    ranked = rank_components(NAMES[::-1], backwards, PUBLISHED_WEIGHTS).components
    assert [entry.component for entry in ranked] == NAMES
    assert [entry.total for entry in ranked] == pytest.approx(TOTALS, abs=0.05)


def test_sub_criteria_are_weighed_within_their_parent():
    weights = {"a": 0.6, "b": 0.4, "b/x": 75, "b/y": 25, "b/y/p": 0.5, "b/y/q": 0.5}
    scores = {"a": [5], "b/x": [8], "b/y/p": [2], "b/y/q": [6]}
    (only,) = rank_components(["part"], scores, weights).components
    assert only.scores == pytest.approx({"a": 5, "b": 7})
    assert only.total == pytest.approx(5.8)


@pytest.mark.parametrize("index", range(3))
def test_the_order_changes_just_outside_the_range_that_is_given(index):
    firm = rank_components(NAMES, SCORES, PUBLISHED_WEIGHTS).criteria[index]

    def moved(share):
        rest = (1 - share) / (100 - PUBLISHED_WEIGHTS[firm.criterion])
        return order({n: w * rest for n, w in PUBLISHED_WEIGHTS.items()} | {firm.criterion: share})

    for side, outwards in enumerate((-1e-4, 1e-4)):
        order_end, first_end = firm.order_holds[side], firm.first_holds[side]
        assert moved(order_end - outwards) == NAMES
        assert order_end == side or moved(order_end + outwards) != NAMES
        assert moved(first_end - outwards)[0] == NAMES[0]
        successor = None if first_end == side else moved(first_end + outwards)[0]
        assert (firm.first_below, firm.first_above)[side] == successor


def test_a_tie_at_the_end_of_the_scale_is_no_new_leader():
    scores = dict(zip(PUBLISHED_WEIGHTS, ([1.5, 1], [2, 2], [3, 3]), strict=True))
    for firmness in rank_components(["A", "B"], scores, PUBLISHED_WEIGHTS).criteria:
        assert firmness.first_holds == (0, 1)
        assert (firmness.first_below, firmness.first_above) == (None, None)


def test_wider_moves_of_the_weights_loosen_the_lead():
    def leader(spread):
        ranked = rank_components(NAMES, SCORES, PUBLISHED_WEIGHTS, spread).components
        assert sum(entry.share_first for entry in ranked) == pytest.approx(1)
        return ranked[0]

    assert leader(0)[-3:] == (1, 1, 1)
    assert leader(0.9).share_first < leader(0.5).share_first < 1
    assert leader(0.9).worst_rank > 1


def test_ties_share_a_rank_and_thirds_may_be_rounded():
    scores = {"a": [0.1, 0.3, 0], "b": [0.2, 0.2, 0], "c": [0.3, 0.1, 0]}
    for third in (33, 0.333):
        ranked = rank_components(list("xyz"), scores, dict.fromkeys(scores, third)).components
        assert [entry.rank for entry in ranked] == [1, 1, 3]
        assert ranked[0].total == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("scores", "weights", "named"),
    [
        ({"a": [1]}, {"a": 90}, "the weights add up to 90"),
        ({"a/x": [1]}, {"a": 1, "a/x": 0.5}, 'under "a" add up to 0.5'),
        ({"a/x": [1]}, {"a/x": 1}, 'a weight for "a"'),
        ({"a": [1], "b": [1]}, {"a": 2, "b": -1}, "weight b"),
        ({"a": [11]}, {"a": 1}, "score for a"),
        ({}, {"a": 1}, '"a" has no scores'),
        ({"a": [1, 2]}, {"a": 1}, "differ in length"),
        ({}, {}, "no weights"),
    ],
)
def test_impossible_parameters_are_named(scores, weights, named):
    with pytest.raises(InputError, match=named):
        rank_components(["part"], scores, weights)
