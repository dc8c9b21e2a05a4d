import numpy as np
import pytest
from scipy import stats

from decision.lives import CompetingRisks, Mixture, Weibull
from decision.planning.counts import stock_for_trucks
from decision.planning.renewal import renewal_function
from decision.planning.spares import Fleet, Profile, check_cap, plan_spares
from decision.planning.spares_profiles import find_profiles
from schemas.errors import InputError

# The published scenarios: a sound part, alone or with a share of weak ones.
SOUND, WEAK = Weibull(2, 2000), Weibull(4, 1000)
PUBLISHED = [SOUND, *(Mixture((weak, 1 - weak), (WEAK, SOUND)) for weak in (0.1, 0.2, 0.3))]
MIXED_USE = [Profile("nominal", 0.965, 400), Profile("intensive", 0.035, 2400)]


def steady(vehicles, use):
    return Fleet([vehicles], [Profile("steady", 1, use)])


@pytest.mark.parametrize("vehicles", [1, 37, 100_000])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_exponential_lives_give_poisson_counts(vehicles, level):
    for row in plan_spares(Weibull(1, 2000), steady(vehicles, 700), 5, level):
        yearly = vehicles * 0.35
        assert row.expected == pytest.approx(yearly, rel=1e-5)
        assert row.cumulative_expected == pytest.approx(yearly * row.year, rel=1e-5)
        assert row.stock == stats.poisson.ppf(level, yearly)
        assert row.cumulative_stock == stats.poisson.ppf(level, yearly * row.year)


@pytest.mark.parametrize("life", [*PUBLISHED, CompetingRisks((SOUND, WEAK)), Weibull(0.6, 2000)])
def test_the_mean_is_the_renewal_function(life):
    rows = plan_spares(life, steady(50, 450), 20)
    renewals = 50 * renewal_function(life, 450 * np.arange(21))
    assert [row.cumulative_expected for row in rows] == pytest.approx(renewals[1:], rel=2e-4)
    assert [row.expected for row in rows] == pytest.approx(np.diff(renewals), rel=2e-4)


def test_more_weak_parts_need_more_stock():
    stocks = [plan_spares(life, steady(100, 450), 20)[-1].cumulative_stock for life in PUBLISHED]
    assert np.all(np.diff(stocks) > 0)


def simulate(life, fleet, years, runs):
    """Failures as (runs, years), by wearing out every part of every vehicle."""
    rng = np.random.default_rng(6)
    entry_year = np.repeat(np.arange(len(fleet.entries)), fleet.entries)
    left = life.sample(rng, (runs, len(entry_year)))
    _, shares, uses = zip(*fleet.profiles, strict=True)
    failures = np.zeros((runs, years), int)
    for year in range(years):
        periods = rng.multinomial(fleet.periods_per_year, shares, left.shape)
        left -= (entry_year <= year) * (periods @ uses) / fleet.periods_per_year
        while (failed := left <= 0).any():
            failures[:, year] += failed.sum(axis=1)
            left[failed] += life.sample(rng, failed.sum())
    return failures


@pytest.mark.parametrize(
    ("life", "fleet"),
    [
        (SOUND, Fleet([10, 0, 15, 5], MIXED_USE)),
        (PUBLISHED[3], Fleet([12, 12], MIXED_USE, periods_per_year=4)),
        (CompetingRisks((Weibull(0.8, 900), Weibull(5, 300))), Fleet([8], MIXED_USE)),
        (WEAK, Fleet([20], [Profile("parked", 0.5, 0), Profile("out", 0.5, 900)], 1)),
    ],
)
def test_stock_agrees_with_a_simulation(life, fleet):
    yearly = simulate(life, fleet, 8, runs=12_000)
    for row in plan_spares(life, fleet, 8, 0.9):
        for failures, expected, stock in (
            (yearly[:, row.year - 1], row.expected, row.stock),
            (yearly[:, : row.year].sum(axis=1), row.cumulative_expected, row.cumulative_stock),
        ):
            assert expected == pytest.approx(failures.mean(), abs=4 * stats.sem(failures))
            # The stock is enough, and one part fewer is not, within the sampling error.
            assert np.mean(failures <= stock) > 0.9 - 0.009
            assert np.mean(failures < stock) < 0.9 + 0.009


def test_the_unit_does_not_matter():
    def rows(unit):
        profiles = [Profile("a", 0.9, 0.7 * unit), Profile("b", 0.1, 2.3 * unit)]
        return np.array(plan_spares(Weibull(2, unit), Fleet([40, 60], profiles), 6))

    assert rows(3) == pytest.approx(rows(300_000), rel=1e-6)


def test_a_part_that_outlives_the_horizon_needs_no_stock():
    last = plan_spares(Weibull(4, 1e9), steady(1000, 1), 20)[-1]
    assert (last.cumulative_expected, last.cumulative_stock) == pytest.approx((0, 0), abs=1e-6)


def test_the_cap_goes_by_mean_use():
    fleet = Fleet([1], MIXED_USE)
    assert check_cap(fleet, 450) == pytest.approx((450, 470, True))
    assert not check_cap(fleet, 470).exceeded


def test_k_means_finds_the_published_shares_whatever_the_units():
    rng = np.random.default_rng(7)
    intensive = np.arange(2000) < 70
    hours, km, uses = np.where(intensive, [[200], [2500], [90]], [[35], [600], [20]])
    hours, km, uses = (column * rng.gamma(40, 1 / 40, 2000) for column in (hours, km, uses))
    for unit in (1, 1e6):
        found = find_profiles({"hours": hours, "km": km * unit, "uses": uses, "axles": 0 * km + 2})
        assert [profile.share for profile in found] == pytest.approx([0.965, 0.035])
        assert found[1].use_per_period["hours"] == pytest.approx(hours[intensive].mean())


@pytest.mark.parametrize("trucks", [1, 2, 7, 100])
def test_stock_for_trucks_is_the_poisson_binomial_quantile(trucks):
    chances = np.random.default_rng(trucks).random((3, trucks))
    exact = [np.sum(stats.poisson_binom.cdf(range(trucks), row) < 0.95) for row in chances]
    assert stock_for_trucks(chances, 0.95).tolist() == exact
    assert (stock_for_trucks(chances + 1, 0.95) - trucks).tolist() == exact


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: steady(0, 1), "vehicles"),
        (lambda: Fleet([5, -1], MIXED_USE), "vehicles"),
        (lambda: steady(1, 0), "use per year"),
        (lambda: steady(1, np.nan), "use per year"),
        (lambda: Fleet([1], MIXED_USE[:1]), "profiles: the shares add up to 0.965"),
        (lambda: Fleet([1], MIXED_USE, 0), "periods per year"),
        (lambda: plan_spares(SOUND, steady(1, 1), 0), "years"),
        (lambda: plan_spares(SOUND, steady(1, 1), 1, 1.0), "service level"),
        (lambda: plan_spares(Weibull(2, 60), steady(1, 150_000), 5), "same unit"),
        (lambda: check_cap(steady(1, 1), -1), "cap"),
        (lambda: find_profiles({"hours": [1, 1, 1]}, 2), "clusters"),
        (lambda: find_profiles({"hours": [1, -1, 2]}, 2), "hours"),
        (lambda: find_profiles({"hours": []}, 2), "empty"),
    ],
)
def test_impossible_parameters_are_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
