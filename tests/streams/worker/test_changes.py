"""The wall clock, and changes to a running deployment."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from decision.calendar import DAY
from schemas.inputs import Contract, Replacement, Stop
from schemas.model_file import built_in_text, load_model
from tests.streams.worker.fleets import assert_same, views

WETTER = "mean = 1.44", "mean = 1.9"
DEARER = "preventive_cost = 611", "preventive_cost = 6110"
AGES = ("ages", "snapshots", "lives", "trucks", "records")


def changed_model(folder, old, new):
    assert old in built_in_text()
    (path := folder / "changed.toml").write_text(built_in_text().replace(old, new))
    return path


def send_worn_trucks(sender, stops):
    """Trucks with three wet years behind them, silent for a month, and each with its next stop."""
    now = datetime.now(UTC)
    start, end = now.date() - timedelta(1100), now.date() + timedelta(1090)
    for vin, days in stops.items():
        contract = Contract(
            vin=vin, start=start, end=end, dealer="North", application="construction", mix_wet=1.0
        )
        sender.send_inputs([contract, Stop(vin=vin, date=now.date() + timedelta(days))])
        times = [now - timedelta(days) for days in range(1100, 29, -10)]
        records = [json.dumps({"vin": vin, "time": t.isoformat(), "region": "wet"}) for t in times]
        sender.send_statuses([vin] * len(records), [record.encode() for record in records])
    sender.flush()
    return now


def wait_for_alerts(deployment, count):
    def arrived():
        alerts = deployment.messages(deployment.topics.alerts)
        return len(alerts) >= count and alerts

    return deployment.wait_for(f"{count} alerts", arrived, pause_s=0.5)


def test_silent_trucks_are_decided_on_the_wall_clock_and_past_stops_never(deployment, sender):
    now = send_worn_trucks(sender, {"DUE": 10, "LATER": 20, "PAST": -3})
    worker = deployment.start(clock="wall")
    [alert] = wait_for_alerts(deployment, 1)
    assert (alert["vin"], alert["action"], alert["old_data"]) == ("DUE", "replace", True)
    deployment.wait_for("the gauge", lambda: worker.metric("fleetwear_silent_trucks") == 3)

    # Time alone brings the next one: no message has come since, and the same process runs.
    deployment.pass_time(8 * DAY)
    alert = wait_for_alerts(deployment, 2)[-1]
    assert (alert["vin"], alert["old_data"]) == ("LATER", True)
    deployment.stop()
    expected = {(vin, str(now.date() + timedelta(n))) for vin, n in (("DUE", 10), ("LATER", 20))}
    sent = deployment.messages(deployment.topics.decisions)
    assert len(sent) == 2
    assert {(decision["vin"], decision["stop_date"]) for decision in sent} == expected


def test_advice_is_revised_and_withdrawn(deployment, sender):
    now = send_worn_trucks(sender, {"MOVED": 10, "MENDED": 10})
    deployment.start(clock="wall")
    ids = {alert["vin"]: alert["id"] for alert in wait_for_alerts(deployment, 2)}
    old, new = (now.date() + timedelta(days) for days in (10, 12))
    # Reported so late that it lies before the truck's window, and needs the archive.
    failure = Replacement(
        vin="MENDED", component="starter_motor", time=now - timedelta(80), kind="corrective"
    )
    sender.send_inputs([Stop(vin="MOVED", date=new, moved_from=old), failure])
    sender.flush()
    revised = [alert for alert in wait_for_alerts(deployment, 4) if alert["revision"] == 2]
    assert {(alert["id"], alert["stop_date"], alert["withdrawn"]) for alert in revised} == {
        (ids["MOVED"], str(new), False),
        (ids["MENDED"], str(old), True),
    }


def test_a_new_policy_rolls_out_without_losing_state(deployment, sender, tmp_path):
    send_worn_trucks(sender, {"A": 10, "B": 10, "C": 10, "D": 10})
    old = deployment.start(clock="wall")
    before = {alert["id"]: alert for alert in wait_for_alerts(deployment, 4)}
    deployment.wait_until_committed()
    deployment.delete_read_messages()

    new = deployment.start(clock="wall", model=changed_model(tmp_path, *DEARER))
    after = [alert for alert in wait_for_alerts(deployment, 8) if alert["revision"] == 2]
    assert {alert["id"] for alert in after} == before.keys()
    for alert in after:
        assert (alert["action"], alert["withdrawn"]) == ("wait", True)
        assert alert["age"] == pytest.approx(before[alert["id"]]["age"], rel=1e-9)
        assert alert["policy_version"] != before[alert["id"]]["policy_version"]
    deployment.wait_until_ready()
    for worker in (old, new):  # the old one has followed, with no restart
        assert worker.metric("fleetwear_policy_info", version=after[0]["policy_version"]) == 1


@pytest.mark.parametrize("running", [True, False], ids=["workers", "no worker"])
def test_rebuild_folds_in_late_records_and_a_changed_model(
    deployment, sender, fleet, cli, tmp_path, running
):
    worker = deployment.start()
    fleet.send(sender, end=0.3)
    fleet.send(sender, start=0.5)
    deployment.wait_until_committed()
    fleet.send(sender, start=0.3, end=0.5)
    deployment.wait_until_committed()
    assert worker.metric("fleetwear_late_records_total") > len(fleet.statuses) // 10
    deployment.wait_for_clocks(fleet.newest)
    if not running:
        deployment.stop()
    model = changed_model(tmp_path, *WETTER)
    replayed = views(fleet.replayed(tmp_path / "replay", load_model(model)))
    expected = {name: replayed[name] for name in AGES}

    outcome = cli("rebuild", deployment.out, "--model", model, "--json").json
    assert (outcome["partitions"], outcome["by_workers"]) == (2, 2 * running)
    assert_same(views(deployment.store), expected)

    # A plain restart keeps the new model, and its state now agrees with the tables.
    deployment.stop()
    deployment.start()
    deployment.settle(fleet.newest)
    assert deployment.store.read_model() == load_model(model)
    assert_same(views(deployment.store), expected)
