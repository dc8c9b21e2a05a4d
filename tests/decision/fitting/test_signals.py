"""The fit of signals, on simulated parts whose truth is known."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.linalg import expm
from scipy.optimize import approx_fprime

from decision.calendar import DAYS_PER_MONTH
from decision.fitting.between_stops import PIECES, BetweenStops
from decision.fitting.fleet_likelihood import ComponentTerm
from decision.fitting.fleet_lives import CENSORED, UNREAD
from decision.fitting.learning import check_failures
from decision.fitting.signal_fit import MOST_STATES
from decision.fitting.tracks import Track, stretches_of, track_of
from schemas.model import Signal
from schemas.model_file import parse_model
from tests.decision.fitting.watched import DAYS, MODEL, MONTHS, TEXT, Parts, after, weibull

LAMP = """
modes.wear.signal_ratios.lamp = [1, 2]
signals.lamp = { edges = [0.5], moves = [[0, 1], [1, 0]], stale_after_days = 9 }
"""
WITH_LAMP = (
    TEXT.replace(
        'modes.wear = { age = "calendar", shape = 2, scale = 50 }',
        'modes.wear.age = "calendar"\nmodes.wear.shape = 2\nmodes.wear.scale = 50',
    )
    + LAMP
)


def every(size, by_day):
    return np.tile(by_day, (size, 1))


def lamps(size, seed=0, constant=0.0):
    """A lamp comes on by Weibull(2.5, 25), and multiplies a hazard of Weibull(2, 60) by 10."""
    rng = np.random.default_rng(seed)
    lamp = after(rng, every(size, weibull(2.5, 25)))
    hazard = weibull(2, 60) * np.where(lamp, 10, 1) + constant / DAYS_PER_MONTH
    return rng, lamp, Parts(rng, hazard)


def recovered(estimates, finding):
    truth = [
        (estimates["shape", "wear"], 2),
        (estimates["scale", "wear"], 60),
        (finding.bands[1].ratios["wear"], 10),
    ]
    return [estimate.covers(true) for estimate, true in truth]


def test_recovers_a_lamp_and_drops_what_tells_nothing():
    rng, lamp, parts = lamps(700)
    noise = np.repeat(rng.normal(size=(700, DAYS // 60)), 60, axis=1)
    pump, estimates, found = parts.fit(
        lamp=lamp, noise=noise, steady=1 + 0 * noise, never=np.nan * noise
    )
    assert list(pump.signals) == ["lamp"]
    assert all(recovered(estimates, found["lamp"]))
    signal = pump.signals["lamp"]
    assert (signal.edges, signal.falling, signal.only_when_active) == ((0,), False, False)
    assert (signal.onset.shape, signal.onset.scale) == pytest.approx((2.5, 25), rel=0.12)
    assert found["lamp"].gain > found["lamp"].margin > 0
    assert found["steady"].reason == "it does not vary"
    assert "no value" in found["never"].reason
    check = check_failures(replace(MODEL, components={"pump": pump}), "pump", parts.lives)
    assert check.expected == pytest.approx(check.seen, rel=0.05)


def test_a_falling_reading_gets_bands_of_rising_ratios():
    rng = np.random.default_rng(1)
    lost = np.floor(rng.normal(3, 1, (400, 1)).clip(0) * MONTHS / 4) * 4
    pump, _, _ = Parts(rng, weibull(1.5, 186) * np.exp(0.07 * lost)).fit(pressure=100 - lost)
    signal, ratios = pump.signals["pressure"], pump.modes["wear"].signal_ratios["pressure"]
    assert signal.falling
    assert signal.bands > 2
    assert (np.diff(ratios) > 0).all()
    assert not np.tril(signal.moves).any()


def test_a_count_that_is_mostly_zero_has_a_band_for_zero_and_its_moves():
    rng = np.random.default_rng(2)
    first = after(rng, np.full((900, DAYS), 0.02 / DAYS_PER_MONTH))
    many = after(rng, first * 0.2 / DAYS_PER_MONTH)
    parts = Parts(rng, weibull(1.5, 80) * np.select([many, first], [40, 6], 1))
    pump, _, found = parts.fit(errors=first + 500 * many)
    signal = pump.signals["errors"]
    assert (signal.edges, signal.onset) == ((0, 1), None)
    assert np.diag(signal.moves, 1) == pytest.approx([0.02, 0.2], rel=0.2)
    assert found["errors"].bands[2].ratios["wear"].covers(40)


def test_a_code_that_is_sent_only_while_active():
    _, lamp, parts = lamps(400)
    pump, estimates, found = parts.fit(code=np.where(lamp & (np.arange(DAYS) % 3 == 0), 1, np.nan))
    assert pump.signals["code"].only_when_active
    assert pump.signals["code"].stale_after_days == 8
    assert all(recovered(estimates, found["code"]))


def test_trucks_that_never_send_a_reading_do_not_dilute_its_ratio():
    rng, lamp, parts = lamps(1500)
    _, estimates, found = parts.fit(lamp=np.where(rng.random((1500, 1)) < 0.5, lamp, np.nan))
    assert found["lamp"].unread_share == pytest.approx(0.5, abs=0.05)
    assert all(recovered(estimates, found["lamp"]))


def test_noise_earns_nothing_by_being_sent_on_the_sounder_trucks():
    rng = np.random.default_rng(3)
    sound = rng.random((500, 1)) < 0.5
    parts = Parts(rng, weibull(2, 40) * np.where(sound, 1, 6))
    assert not parts.fit(noise=np.where(sound, rng.normal(size=(500, 1)) + 0 * MONTHS, np.nan))[
        0
    ].signals


def test_a_counter_is_not_kept_for_mending_the_curve_of_age():
    rng = np.random.default_rng(4)
    parts = Parts(rng, every(600, np.where(MONTHS > 12, 0.3, 0.02) / DAYS_PER_MONTH))
    assert not parts.fit(days=every(600, np.arange(DAYS) // 10))[0].signals


def test_a_code_that_comes_hours_before_the_failure_is_no_warning():
    rng = np.random.default_rng(5)
    parts = Parts(rng, every(400, weibull(3, 25)))
    failure = np.full(400, np.inf)
    failure[parts.seen] = np.where(parts.lives.ending == CENSORED, np.inf, parts.end)
    assert not parts.fit(code=np.arange(DAYS) - 1 > failure[:, None] - 0.9)[0].signals


def test_a_sure_sign_of_the_end_does_not_displace_an_early_warning():
    _, lamp, parts = lamps(600)
    failure = np.full(600, np.inf)
    failure[parts.seen] = np.where(parts.lives.ending == CENSORED, np.inf, parts.end)
    pump, _, found = parts.fit(lamp=lamp, knock=np.arange(DAYS) > failure[:, None] - 7)
    assert list(pump.signals) == ["lamp"]
    assert found["knock"].reason == "it would hide the earlier warning from age and lamp"


def test_a_reading_that_outlasts_the_part_is_dropped():
    rng = np.random.default_rng(6)
    heavy = np.repeat(rng.random(150) < 0.3, 3)[:, None] + 0 * MONTHS
    parts = Parts(rng, weibull(2, 40) * (1 + 7 * heavy), late=0)
    parts.units = parts.units // 3
    assert "a new part does not bring it back" in parts.fit(load=heavy)[2]["load"].reason


def test_a_signal_bears_on_its_own_mode_beside_an_application():
    rng = np.random.default_rng(7)
    model = parse_model(TEXT + 'modes.seal = { age = "calendar", shape = 3, scale = 30 }')
    applications = rng.choice(["general", "mining"], 1200)
    heavy = np.where(applications == "mining", 2, 1)[:, None]
    lamp = after(rng, heavy * weibull(2.5, 30))
    hazards = heavy * weibull(2, 60) * np.where(lamp, 10, 1), heavy * weibull(4, 35)
    parts = Parts(rng, *hazards, unnamed=0.3, applications=applications)
    pump, estimates, found = parts.fit(model, lamp=lamp)
    assert not pump.modes["seal"].signal_ratios
    assert all(recovered(estimates, found["lamp"]))
    assert estimates["shape", "seal"].covers(4)
    assert estimates["hazard_ratio", "mining"].covers(2)


def test_the_models_own_signal_keeps_its_bands_beside_a_constant_hazard():
    _, lamp, parts = lamps(1500, constant=0.01)
    model = parse_model(WITH_LAMP + "modes.wear.constant_hazard = 0.01")
    pump, estimates, found = parts.fit(model, lamp=lamp)
    signal = pump.signals["lamp"]
    assert (signal.edges, signal.stale_after_days, signal.moves[1]) == ((0.5,), 9, (0, 0))
    assert pump.modes["wear"].constant_hazard == 0.01
    assert all(recovered(estimates, found["lamp"]))
    assert not all(recovered(parts.fit(lamp=lamp)[1], found["lamp"]))


def test_the_joint_bands_stay_few():
    rng = np.random.default_rng(8)
    on = [after(rng, np.full((200, DAYS), 0.03 / DAYS_PER_MONTH)) for _ in range(3)]
    parts = Parts(rng, weibull(1, 150) * 8.0 ** np.sum(on, axis=0))
    edges = list(range(MOST_STATES // 2))[1:]
    still = [[0] * (len(edges) + 1)] * (len(edges) + 1)
    text = WITH_LAMP.replace("[1, 2]", str([1] * len(still))).replace("[0.5]", str(edges))
    model = parse_model(text.replace("[[0, 1], [1, 0]]", str(still)))
    pump, _, found = parts.fit(model, lamp=2 * on[0], a=on[1], b=on[2])
    assert np.prod([signal.bands for signal in pump.signals.values()]) == MOST_STATES
    assert sum("joint bands" in own.reason for own in found.values()) == 1


def test_a_value_needs_a_days_notice_and_is_unread_when_long_overdue():
    parts = Parts(np.random.default_rng(0), np.zeros((1, DAYS)), late=0)
    values = np.full((1, DAYS), np.nan)
    values[0, [5, 10, 200]] = 0, 1, 0
    histories = parts.histories()
    for active, days, bands in [
        (False, [0, 10, 49, 200, 239], [0, 1, UNREAD, 0, UNREAD]),
        (True, [0, 10, 19], [0, 1, 0]),
    ]:
        signal = parse_model(WITH_LAMP).components["pump"].signals["lamp"]
        track = track_of(replace(signal, only_when_active=active), parts.series(values), histories)
        assert ((track.moments - histories.start) / 86_400).tolist() == days
        assert track.bands.tolist() == bands


def test_a_flicker_is_no_move_by_the_week_and_a_leap_can_pass_through_band_1():
    histories = Parts(np.random.default_rng(0), np.zeros((1, DAYS)), late=0).histories()
    track = Track(histories.start + np.array([0, 2, 3, 20]) * 86_400, np.array([0, 1, 0, 2]))
    weekly = track.sampled(histories, 7)  # on days 1, 8, 15 and 22
    assert ((weekly.moments - histories.start) / 86_400).tolist() == [0, 18.5]
    assert weekly.through_band_1().bands.tolist() == [0, 1, 2]


def test_the_forecast_is_that_of_the_chain_among_the_survivors():
    stops = BetweenStops(
        Parts(np.random.default_rng(0), np.ones((1, DAYS)) / 300, late=0).histories(), 3, 0
    )
    rows, ratios = np.arange(len(stops.moments)), np.array([1.0, 60.0])
    signal = Signal(edges=(0.0,), moves=((0.0, 0.1), (0.3, 0.0)))
    hazards = 0.02 * stops.pieces.months[:, None], 0 * rows
    forecast = stops.forecast(rows, hazards, [signal], [np.log(ratios)[:, None]], [0 * rows])
    rates = np.array([[-0.1, 0.1], [0.3, -0.3]]) - np.diag(0.02 * ratios)
    alive = [expm(rates * months)[0].sum() for months in range(PIECES + 1)]
    assert np.diag(forecast) == pytest.approx(-np.diff(np.log(alive)), rel=0.02)


def test_the_gradient_is_the_likelihoods():
    rng, lamp, parts = lamps(150)
    text = WITH_LAMP.replace("calendar", "climate") + "modes.wear.constant_hazard = 0.01"
    model, histories = parse_model(text), parts.histories()
    histories.lives.region_months[:] = rng.random(histories.lives.region_months.shape)
    series = parts.series(np.where(rng.random((150, 1)) < 0.6, lamp, np.nan))
    track = track_of(model.components["pump"].signals["lamp"], series, histories)
    rows = stretches_of({"lamp": track}, histories)
    term, weights = (
        ComponentTerm(model, "pump", parts.lives, ["wear"], rows),
        rng.random(len(rows.life)),
    )
    point = np.array([*term.given_values().values()]) + rng.normal(0, 0.3, len(term.keys))

    def likelihood(x):
        return term.likelihood(dict(zip(term.keys, x, strict=True)), weights)

    slopes = approx_fprime(point, lambda x: likelihood(x)[0], 1e-7)
    assert likelihood(point)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("size", [25, 40])
def test_few_failures_give_a_model_and_no_noise(size):
    rng, lamp, parts = lamps(size, seed=2)
    pump, _, _ = parts.fit(lamp=lamp, noise=rng.poisson(0.3, (size, 1)) * (MONTHS > 6))
    assert "noise" not in pump.signals
    assert pump.modes["wear"].shape > 1


@pytest.mark.study
def test_intervals_cover_at_their_level():
    covered = []
    for seed in range(100):
        _, lamp, parts = lamps(600, seed)
        _, estimates, found = parts.fit(confidence=0.9, lamp=lamp)
        covered += recovered(estimates, found["lamp"])
    assert np.mean(covered) == pytest.approx(0.9, abs=0.05)


@pytest.mark.study
def test_noise_seldom_gets_in():
    kept = []
    for seed in range(60):
        rng, size = np.random.default_rng(seed), (60, 300)[seed % 2]
        steps = rng.normal(size=(size, DAYS // 10))
        readings = {
            "walk": np.repeat(steps.cumsum(axis=1), 10, axis=1),
            "count": (rng.random((size, DAYS)) < 0.002).cumsum(axis=1),
            "counter": every(size, np.arange(DAYS) // 10),
        }
        kept.append(len(Parts(rng, every(size, weibull(2.5, 25))).fit(**readings)[0].signals))
    assert np.count_nonzero(kept) <= 3
