from datetime import date

import numpy as np
import pytest

from decision.advice.cases import Cases
from decision.advice.contract import advise
from decision.calendar import add_months, day_of
from schemas.inputs import Contract
from schemas.model_file import load_model

STARTER = load_model().components["starter_motor"]
START = date(2024, 1, 1)


def contract(km_per_year, years=6, **more):
    end = add_months(START, 12 * years)
    return Contract(vin="A", start=START, end=end, km_per_year=km_per_year, **more)


def cases(contracts, stop_months, installed_months):
    stop, installed = (
        np.array([day_of(add_months(START, month)) for month in months])
        for months in (stop_months, installed_months)
    )
    unused, no = np.zeros((len(stop), 2)), np.zeros(len(stop), bool)
    return Cases(contracts, stop, installed.astype(float), unused, unused, unused, no, no)


def replacements(contract, failed_month=None):
    """The stops at which a dealer who follows the advice replaces the part."""
    installed, done, step = 0, [], contract.service_interval_months
    for month in range(step, 12 * (contract.end.year - START.year), step):
        if failed_month is not None and installed < failed_month <= month:
            installed = failed_month
        if advise(STARTER, cases([contract], [month], [installed])).replace[0]:
            installed = month
            done.append(month)
    return done


@pytest.mark.parametrize(
    ("truck", "months"),
    [
        (contract(200_000), [36]),
        (contract(340_000), [24, 48]),
        (contract(100_000, adr=True), []),
        (contract(200_000, availability_share=0), []),
        (contract(200_000, service_interval_months=5), [35]),
        (contract(200_000, service_interval_months=10), [40]),
    ],
)
def test_parts_are_replaced_at_the_stops_nearest_to_the_plan(truck, months):
    assert replacements(truck) == months


def test_a_failure_starts_a_new_plan():
    # 60 months are left, which take one replacement in the middle; 24 months take none.
    assert replacements(contract(340_000), failed_month=12) == [42]
    assert replacements(contract(340_000), failed_month=47) == [24]


def test_an_overdue_part_is_replaced_only_while_that_pays():
    advice = advise(STARTER, cases([contract(200_000)] * 2, [42, 66], [0, 0]))
    assert advice.replace.tolist() == [True, False]
    assert (advice.cost_replace < advice.cost_wait).tolist() == [True, False]
    assert advice.threshold[0] == pytest.approx(33)
    assert np.isnan(advice.threshold[1])
    assert advice.from_contract.all()


def test_the_figures_agree_with_the_plan_and_the_life():
    advice = advise(STARTER, cases([contract(200_000)] * 2, [0, 36], [0, 0]))
    # The reference value from an independent implementation, for one replacement in six years.
    assert advice.cost_wait[0] == pytest.approx(1407.8, rel=1e-3)
    ratio = np.exp(8.39e-6 * 200_000)
    failure = 1 - np.exp(-ratio * ((3.5 / 11.4) ** 2.2 - (3 / 11.4) ** 2.2))
    assert advice.failure_probability[1] == pytest.approx(failure)
    assert advice.age[1] == pytest.approx(36)


def test_advice_does_not_depend_on_the_other_trucks():
    trucks = [contract(200_000), contract(1e6, 10, application="construction"), contract(None, 1)]
    together = advise(STARTER, cases(trucks, [36, 6, 6], [0, 0, 6]))
    for row in range(3):
        alone = advise(STARTER, cases(trucks, [36, 6, 6], [0, 0, 6]).take(np.array([row])))
        np.testing.assert_allclose(np.array(alone)[:, 0], np.array(together)[:, row], rtol=1e-12)
    assert np.isfinite(together.cost_wait).all()
