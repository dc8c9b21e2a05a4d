from datetime import timedelta

import pytest
from msgspec.structs import replace

from fleetwear import backtest_store
from replay.backtest.held_out import advice
from replay.backtest.held_out.comparison import halves
from replay.backtest.held_out.fits import learn_versions
from schemas.inputs import Contract, Replacement, Stop, Truck
from schemas.model_file import dump_model, load_model
from streams.store.store import Store
from tests.replay.backtest.held_out.support import MODEL, START, fleet, months
from tests.replay.support import run

UNITS, MONTHS = 90, 20
NOW = START + months(14)
FITTING = [f"U{number:04}" for number in range(65)]


def with_pump(**changes):
    return replace(MODEL, components={"pump": replace(MODEL.components["pump"], **changes)})


def with_spare(model):
    """A second component, which never fails."""
    return replace(model, components=model.components | {"spare": MODEL.components["pump"]})


@pytest.fixture(scope="module")
def history():
    return fleet(UNITS, MONTHS)


@pytest.fixture(scope="module")
def store(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    run(folder, *history, model=MODEL)
    return folder


def test_every_unit_is_judged_by_the_fit_to_the_other_half(cli, young_store, tmp_path):
    files, chosen = sorted(young_store.rglob("*")), ("--component", "pump", "--signals", "none")
    ran = cli("backtest", young_store, *chosen, "--json", "--write-models", tmp_path)
    result, pump = ran.json, ran.json["components"]["pump"]
    policies = result["policies"]
    assert list(policies) == ["run_to_failure", "fixed_interval", "age_policy", "live_policy"]
    assert result["units"] == sum(fit["units"] for fit in pump["fits"]) == 60
    for own in policies.values():
        assert own["cost"]["low"] < own["cost"]["mean"] < own["cost"]["high"]
        spent = 1000 * own["breakdowns"]["mean"] + 100 * own["preventive_replacements"]
        assert own["cost"]["mean"] == pytest.approx(spent)
        assert spent + own["saving"]["mean"] == pytest.approx(
            policies["run_to_failure"]["cost"]["mean"]
        )
    assert policies["live_policy"] == policies["age_policy"]
    assert load_model(tmp_path / "pump-1.toml") != load_model(tmp_path / "pump-2.toml")
    assert sorted(young_store.rglob("*")) == files


@pytest.fixture(scope="module")
def young_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("young")
    run(folder, *fleet(60, 10), model=with_spare(MODEL))
    return folder


def test_a_fixed_rule_on_a_named_split_in_a_table_and_a_plot(cli, young_store, tmp_path):
    model = with_spare(with_pump(rule="interval", replace_at=6))
    (tmp_path / "rule.toml").write_text(dump_model(model))
    rows = [f"u{number:04},{'AB'[number < 30]}" for number in range(61)]
    (tmp_path / "split.csv").write_text("\n".join(["VIN,Depot", *rows]))
    split = ("--split", tmp_path / "split.csv", "--fit-on", "depot=a")
    others = ("--model", tmp_path / "rule.toml", "--horizon", 99, "--plot", tmp_path / "a.svg")
    ran = cli("backtest", young_store, *split, *others)
    assert ran.status == 0, ran.err
    for text in (ran.out, (tmp_path / "a.svg").read_text()):
        assert "pump on 30 units held out" in text
        assert "Live policy" in text
    assert 'own rule "interval", at 6' in ran.out
    for words in ("left out: spare", "horizon is cut", "too few to go by", "lacks 1 unit"):
        assert words in ran.err


def another_future(records, inputs, now):
    """For the judged units, every kind of news after `now` is different, and most is bad."""
    kept = [r for r in records if r["vin"] in FITTING or r["time"] < now]
    later = [r for r in records if r["vin"] not in FITTING and now <= r["time"] < now + months(1)]
    kept += [r | {"readings": {"leak": 1.0, "noise": 9.0, "other": 1.0}} for r in later]
    changed = []
    for item in inputs:
        fails = now + timedelta(days=1 + int(item.vin[1:]) % 30)
        if item.vin in FITTING or (isinstance(item, Replacement) and item.time < now):
            changed.append(item)
        elif isinstance(item, Truck):
            job = Replacement(vin=item.vin, component="pump", time=fails, kind="corrective")
            visit = Stop(vin=item.vin, date=fails.date())
            changed += [replace(item, retired=fails.date()), job, visit]
        elif isinstance(item, Contract):
            changed.append(replace(item, end=fails.date()))
            if fails.day % 2:
                changed.append(replace(item, cancelled=True))
    return kept, changed


@pytest.fixture(scope="module")
def other_store(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("other")
    run(folder, *another_future(*history, NOW), model=MODEL)
    return folder


@pytest.mark.parametrize("learn", [False, pytest.param(True, marks=pytest.mark.study)])
def test_no_decision_and_no_fit_changes_with_the_judged_units_future(
    store, other_store, monkeypatch, learn
):
    decided, model = advice._decided, with_pump(call_in_cost=50)
    monkeypatch.setattr(advice, "_UNITS_AT_ONCE", 16)
    monkeypatch.setattr(advice, "_LEAP_S", 950 * 86_400)  # past NOW, before any unit is let go

    def judge(folder):
        made = []

        def noting(engine, time):
            made.extend(new := decided(engine, time))
            return new

        monkeypatch.setattr(advice, "_decided", noting)
        found = backtest_store(folder, fit_on=FITTING, model=model, learn=learn)
        known = {
            (d.id, d.revision, d.policy_version, d.model_version): (
                d.vin,
                d.action,
                round(d.cost_wait, 6),
                d.doubts,
            )
            for d in made
            if d.decided_at < NOW and not (d.kind == "call_in" and d.withdrawn)  # which has no time
        }
        return found, known

    (real, decisions), (other, other_decisions) = judge(store), judge(other_store)
    assert real.components["pump"].fits == other.components["pump"].fits
    [fit] = real.components["pump"].fits
    assert list(fit.live_model.components["pump"].signals) == ([] if learn else ["leak"])
    assert real.policies["run_to_failure"] != other.policies["run_to_failure"]
    assert decisions == other_decisions
    vins, actions, *_ = zip(*decisions.values(), strict=True)
    assert ("call_in" in actions) == (real.policies["live_policy"].call_ins > 0) != learn
    assert {"wait", "replace"} <= set(actions)
    assert any(version for _, _, _, version in decisions) == learn
    assert len(set(vins) - set(FITTING)) == len(set(vins)) == UNITS - len(FITTING)
    live = real.policies["live_policy"]
    spent = 1000 * live.breakdowns.mean + 100 * live.preventive_replacements + 50 * live.call_ins
    assert live.cost.mean == pytest.approx(spent)


def test_the_live_policy_learns_from_the_fitting_units(young_store):
    found = backtest_store(young_store, component="pump", fit_on=FITTING[:30], learn=True)
    [fit], prior = found.components["pump"].fits, with_spare(MODEL)
    learned = learn_versions(Store.open(young_store), prior, FITTING[:60], pytest.fail)
    assert len(fit.learned_versions) == len(learned) == 3
    assert prior != fit.live_model != learned[-1].model


def test_a_units_half_depends_on_its_vin_and_the_seed_alone():
    first, second = halves(FITTING, 0)
    assert (first.fitting, first.judged) == (second.judged, second.fitting)
    assert halves(FITTING[:40], 0)[0].fitting == first.fitting & set(FITTING[:40])
    assert halves(FITTING, 1)[0] != first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--trucks", 2000], "--trucks does not go with a store"),
        (["--weather", "exact"], "--weather does not go with a store"),
        (["--horizon", 0], "--horizon must be"),
        (["--component", "wiper"], '"wiper" is not in the model'),
        (["--signals", "lek"], 'the reading "lek"'),
        (["--learn", "--signals", "leak"], "--signals does not go with --learn"),
        (["--fit-on", "train"], "COLUMN=VALUE"),
        (["--fit-on", "half=train"], 'no column "half"'),
        (["--fit-on", "dealer=D1"], "names none"),
        (["--fit-on", "application=general"], "no unit is left to judge"),
        (["--fit-on", "vin=U0001", "--judge-on", "vin=U0001"], "both name U0001"),
        (["--component", "pump", "--judge-on", "vin=U0001"], "at no age are 20"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, young_store, arguments, message):
    ran = cli("backtest", young_store, *arguments)
    assert ran.status == 2
    assert message in ran.err


def test_a_stores_flags_need_a_store(cli):
    ran = cli("backtest", "--signals", "all")
    assert ran.status == 2
    assert "name a store" in ran.err
