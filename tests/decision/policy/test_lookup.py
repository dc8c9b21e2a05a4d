from datetime import date

import numpy as np
import pytest

from decision.advice.advisor import Advisor, check_size
from decision.advice.cases import TablesNotReady
from decision.calendar import day_of
from decision.policy import table, table_pool
from decision.policy.exact import Solution
from decision.policy.problem import make_problem
from decision.policy.trucks import calendar_terms, problems_of
from schemas.errors import InputError
from schemas.model import Mode, Onset, Region, Signal
from schemas.model_file import load_model
from tests.decision.policy.support import CORROSION, ELECTRICAL, PART, changed_model, random_cases
from tests.streams.worker.in_memory import Held

MODEL = load_model()
SIGNALS = {
    "drift": Signal(edges=(0, 1), moves=((0, 0.02, 0.003), (0.02, 0, 0.1), (0, 0, 0))),
    "lamp": Signal(edges=(0,), moves=((0, 0), (0, 0)), onset=Onset(shape=2, scale=70)),
}
RATIOS = {"drift": (1, 3, 8), "lamp": (1, 3)}


def hours(**changes):
    return Mode(**{"age": "engine_hours", "shape": 2.8, "scale": 60, **changes})


def with_signals(mode):
    return changed_model(modes={"wear": mode}, signals=SIGNALS, call_in_cost=300)


MODELS = {
    "built in": MODEL,
    "four regions": changed_model(regions={**MODEL.regions, "coast": Region(mean=1.9, swing=0.5)}),
    "no weather": changed_model({"monthly_cv": 0}),
    "uncertain age": changed_model({"observed_cv": 0.5}),
    "engine hours": changed_model(modes={"wear": hours(constant_hazard=0.002)}),
    "short life": changed_model(modes={"wear": hours(scale=15)}),
    "climate and starts": changed_model(modes={"corrosion": CORROSION, "starts": ELECTRICAL}),
    "hours and starts": changed_model(modes={"wear": hours(), "starts": ELECTRICAL}),
    "signals": with_signals(hours(signal_ratios=RATIOS)),
    "climate and signals": with_signals(hours(age="climate", signal_ratios=RATIOS)),
}


def fleet(model, count, seed=0, call_ins=False, **terms):
    """Trucks with their own rates and bands, a fifth of which have not been read for months."""
    rng, part = np.random.default_rng(seed), model.components[PART]
    cases = random_cases(model, count, seed, 1.5 * part.modes[part.lead_mode].scale, **terms)
    shape = count, len(part.signals)
    bands = rng.integers(0, [signal.bands for signal in part.signals.values()] or 1, shape)
    cases = cases._replace(
        rates=cases.rates * rng.uniform(0.8, 1.2, cases.rates.shape),
        bands=bands * (rng.random(shape) < 0.5),
        unread_months=10 * rng.random(shape) * (rng.random(shape) < 0.2),
    )
    if not call_ins:
        return cases
    days = rng.integers(1, [30 * each.service_interval_months for each in cases.contracts])
    ends = [day_of(contract.end) for contract in cases.contracts]
    return cases._replace(next_stop_day=np.minimum(cases.stop_day + days, ends))


def assert_accurate(model, cases):
    """Hold the advice to the accuracy in docs/policy.md, as shares of a failure's cost."""
    advice = Advisor(model).advise(PART, cases)
    exact = [Solution(problem) for problem in problems_of(model, PART, cases)]
    wait, replace, failure = np.array(
        [(each.cost_wait(), each.cost_replace(), each.failure_probability()) for each in exact]
    ).T
    unit = model.components[PART].failure_cost()
    loss = np.where(advice.replace, replace, wait) - np.minimum(wait, replace)
    errors = np.abs([advice.cost_wait - wait, advice.cost_replace - replace])
    print(f"loss: mean {loss.mean():.4f}, most {loss.max():.2f}.", end=" ")
    print(f"Error of a cost: mean {errors.mean():.2f}, most {errors.max():.1f}")
    assert loss.max() < 0.005 * unit
    assert loss.sum() < 0.005 * unit + 2e-5 * unit * len(loss)
    assert errors.mean() < 0.002 * unit
    assert errors.max() < 0.025 * unit
    np.testing.assert_allclose(advice.failure_probability, failure, atol=0.02)
    assert (advice.replace == (advice.age >= advice.threshold)).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_look_up_loses_next_to_nothing(name):
    count = 3 if "climate and" in name else 10
    assert_accurate(MODELS[name], fleet(MODELS[name], count))


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS)
def test_a_look_up_loses_next_to_nothing_over_a_fleet(name):
    assert_accurate(MODELS[name], fleet(MODELS[name], 500, 1, service_interval_months=[1, 6]))


def test_call_ins_are_as_accurate():
    assert_accurate(MODELS["signals"], fleet(MODELS["signals"], 40, call_ins=True))


def test_any_terms_are_served_in_one_batch():
    cases = random_cases(
        MODELS["engine hours"],
        40,
        seed=7,
        oldest=300,
        days=7300,
        application=["general", "construction", "tanker"],
        availability_share=[0.0, 0.13, 1 / 3, 0.75, 1.0],
        service_interval_months=[1, 2, 5, 7, 18, 36, 240],
    )
    assert_accurate(MODELS["engine hours"], cases)


@pytest.mark.parametrize("name", ["engine hours", "hours and starts", "signals"])
def test_a_looked_up_threshold_is_near_the_exact_one(name):
    cases = fleet(MODELS[name], 20, seed=2)
    exact = [Solution(each).thresholds()[0] for each in problems_of(MODELS[name], PART, cases)]
    found = Advisor(MODELS[name]).advise(PART, cases).threshold
    assert np.nanmedian(np.abs(found - exact)) < 0.3


@pytest.mark.parametrize("name", ["built in", "hours and starts", "signals"])
def test_advice_does_not_depend_on_the_batch_or_on_the_memory(name, monkeypatch):
    model = MODELS[name]
    cases = fleet(model, 8, seed=6)
    advisor, forgetful = Advisor(model), Advisor(model)
    alone = [np.array(advisor.advise(PART, cases.take(np.array([row])))) for row in range(8)]
    np.testing.assert_array_equal(np.array(advisor.advise(PART, cases)), np.hstack(alone))
    monkeypatch.setattr(table_pool, "MAX_BYTES", 1)
    np.testing.assert_array_equal(np.array(forgetful.advise(PART, cases)), np.hstack(alone))


@pytest.mark.parametrize("memory", [table_pool.MAX_BYTES, 1])
def test_with_a_builder_advice_waits_once_however_little_fits(memory, monkeypatch):
    model, builder = MODELS["engine hours"], Held()
    advisor, cases = Advisor(model, builder=builder), fleet(model, 5)
    expected = np.array(Advisor(model).advise(PART, cases))
    monkeypatch.setattr(table_pool, "MAX_BYTES", memory)
    counts = []
    for _ in range(2):
        with pytest.raises(TablesNotReady):
            advisor.advise(PART, cases)
        counts.append(len(builder.jobs))
    assert counts[0] == counts[1] > 1
    assert advisor.building
    builder.run()
    assert not advisor.building
    np.testing.assert_array_equal(np.array(advisor.advise(PART, cases)), expected)
    assert not builder.jobs


def test_a_failed_build_is_raised(monkeypatch):
    def fail(_):
        raise MemoryError

    monkeypatch.setattr(table, "build_slice", fail)
    builder, cases = Held(), fleet(MODEL, 1)
    advisor = Advisor(MODEL, builder=builder)
    with pytest.raises(TablesNotReady):
        advisor.advise(PART, cases)
    builder.run()
    with pytest.raises(MemoryError):
        advisor.advise(PART, cases)


@pytest.mark.parametrize("use", [check_size, Advisor, lambda model: make_problem(model, 72)])
def test_tables_that_would_not_fit_are_refused(use):
    signals = {f"s{number}": SIGNALS["drift"] for number in range(40)}
    wear = hours(signal_ratios=dict.fromkeys(signals, RATIOS["drift"]))
    with pytest.raises(InputError, match=r"about [\d,.]+ GB .*starter_motor.* fewer signals"):
        use(changed_model(modes={"wear": wear}, signals=signals))


def test_no_cases_get_no_advice():
    nobody = random_cases(MODEL, 1, seed=0).take(np.arange(0))
    assert len(Advisor(MODEL).advise(PART, nobody).replace) == 0


@pytest.mark.parametrize("column", ["ages", "mix"])
def test_nan_never_reaches_a_kernel(column):
    cases = random_cases(MODEL, 2, seed=0)
    getattr(cases, column)[1, 0] = np.nan
    with pytest.raises(InputError, match="nan"):
        Advisor(MODEL).advise(PART, cases)


def test_a_band_that_the_signal_lacks_never_reaches_a_kernel():
    cases = fleet(MODELS["signals"], 1)._replace(bands=np.array([[0, 2]]))
    with pytest.raises(InputError, match="band"):
        Advisor(MODELS["signals"]).advise(PART, cases)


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
