"""Learning from the bands that parts were in, on simulated fleets."""

from datetime import UTC, datetime

import numpy as np
import pytest

from decision.calendar import seconds_of
from decision.fitting.learning import learn
from decision.fitting.tracks import stretches_of, track_of
from decision.quarters import last_due, quarter_of
from schemas.model_file import parse_model
from streams.analysis.drift import failure_checks
from streams.analysis.histories import Archive, read_histories, read_series
from streams.analysis.learning import learn_guarded
from streams.analysis.lives import read_lives
from streams.analysis.past_lives import reading_past
from streams.analysis.versions import stored_versions
from streams.store.store import Store
from tests.replay import support as replays
from tests.replay.test_learning import no_decisions  # noqa: F401
from tests.streams.engine import conditions
from tests.streams.worker.fleets import Fleet

pytestmark = pytest.mark.usefixtures("no_decisions")

OCTOBER = datetime(2023, 10, 1, tzinfo=UTC)
PUMP = """
format_version = 1

[components.pump]
preventive_cost = 600
corrective_cost = 2200
call_in_cost = 250
modes.wear = { age = "calendar", shape = 2, scale = 40, signal_ratios.lamp = [1, 10] }
signals.lamp = { edges = [0], moves = [[0, 0.04], [0, 0]] }
"""


def replayed(folder, contracts, records, jobs):
    replays.run(folder, records, contracts + jobs, conditions.MODEL)
    return Store.open(folder)


def past_of(store, model, quarter):
    with reading_past(store.folder, store.log.read().files, model, [quarter]) as past:
        lives = past.at(quarter)
        return lives, {name: past.kinds(name) for name in lives}, past.stretches()


def test_a_quarters_stretches_are_those_that_fit_would_have_read_then(tmp_path):
    """So nothing later reaches them. One value is on an edge in single precision."""
    model, (contracts, records, jobs) = conditions.MODEL, conditions.fleet(6)
    records[20]["readings"]["tension"] = 40 - 1e-7
    now = replayed(tmp_path / "now", contracts, records, jobs)
    early = [record for record in records if record["time"] < OCTOBER]
    inputs = contracts + [job for job in jobs if job.time < OCTOBER]
    replays.run(tmp_path / "then", early, inputs, model, until=seconds_of(OCTOBER))
    then = Store.open(tmp_path / "then")

    found = past_of(now, model, quarter_of(seconds_of(OCTOBER)))[2]
    for name, part in model.components.items():
        read, archive = read_lives(then, model, name), Archive.of(then)
        histories = read_histories(archive, name, list(part.modes), read)
        [(key, signal)] = part.signals.items()
        track = track_of(signal, read_series(archive, key, read, 10**6), histories)
        expected = stretches_of({key: track}, histories)
        assert expected.bands[key].max() > 0
        assert found[name].bands[key].tolist() == expected.bands[key].tolist()
        assert found[name].ending.tolist() == expected.ending.tolist()
        np.testing.assert_allclose(found[name].ages, expected.ages, rtol=1e-5)


def test_of_two_values_in_one_second_the_higher_band_counts_in_any_order(tmp_path):
    contracts, records, jobs = conditions.fleet(2)
    twins = [record | {"readings": {"lamp": 1}} for record in records]
    quarter, bands = quarter_of(seconds_of(OCTOBER)), []
    for folder, log in (("a", records + twins), ("b", twins + records)):
        store = replayed(tmp_path / folder, contracts, log, jobs)
        bands.append(past_of(store, conditions.MODEL, quarter)[2]["pump"].bands["lamp"].tolist())
    assert bands[0] == bands[1]
    assert 1 in bands[0]


@pytest.mark.study
@pytest.mark.parametrize("factor", [1, 2])
def test_a_fleet_that_follows_the_advice_teaches_the_true_life(tmp_path, factor):
    model = parse_model(PUMP)
    fleet = Fleet(model, trucks=1500, every_km=1000, follow_advice=True, life_factor=factor)
    store = fleet.replayed(tmp_path)
    lives, kinds, stretches = past_of(store, model, last_due(fleet.newest))
    evidence = learn_guarded(model, model, lives, kinds, stretches).evidence["pump"]
    found, blind = (
        e.posterior["wear"] for e in (evidence, learn(model, model, lives).evidence["pump"])
    )
    assert (found.shape, found.scale) == pytest.approx((2, 40 * factor), rel=0.15)
    assert blind.scale > 1.3 * 40 * factor
    assert (
        "replacing on its signals"
        in learn_guarded(model, model, lives, kinds).evidence["pump"].note
    )
    [check] = failure_checks(store)
    assert not check.disagree
    assert "signals prevents" in check.sentence


def test_a_wrong_chain_is_warned_of_since_learning_leaves_it(tmp_path):
    true = parse_model(PUMP.replace("0.04", "0.5"))
    fleet = Fleet(true, trucks=30, months=6)
    store = fleet.replayed(tmp_path, parse_model(PUMP.replace("0.04", "0.001")), learn=True)
    [check] = failure_checks(store)
    assert check.disagree
    assert "leaves its signals as you gave them" in check.sentence
    assert stored_versions(store)[-1].evidence["pump"]["posterior"]
