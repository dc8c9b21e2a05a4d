"""Untidy histories give the same in a worker as in the plain implementation, or in a replay."""

from collections import Counter
from datetime import date

import msgspec
import pytest
from msgspec.structs import asdict

from decision.calendar import seconds_of
from replay.run import replay
from schemas.inputs import Contract, Replacement, Truck
from schemas.model_file import dump_model, load_model
from schemas.outputs import Decision
from streams import metrics
from streams.intake.messages import encode_statuses
from streams.intake.parsed import Parsed
from streams.kafka.topics import partition_for
from streams.store.store import Store
from streams.worker.kafka_io import Message
from tests.streams.engine import reference
from tests.streams.engine.histories import MODEL, NOW, history
from tests.streams.engine.support import at, batch, daily, record
from tests.streams.worker.fleets import assert_same, views
from tests.streams.worker.in_memory import Cluster

HISTORIES = [history(seed) for seed in range(40)]
TERMS = {"start": date(2020, 1, 1), "end": date(2028, 1, 1), "dealer": "North", "mix_wet": 1}


def send_records(sender, records):
    records = batch(sorted(records, key=lambda r: r["time"]))
    sender.send_statuses(records["vin"].to_pylist(), encode_statuses(records))
    sender.flush()


def send_first_half(sender):
    sender.send_inputs(m for own in HISTORIES for m in own.messages[: len(own.messages) // 2])
    sender.flush()
    send_records(sender, [record(NOW, "CLOCK"), *(r for own in HISTORIES for r in own.records)])


def send_second_half(sender):
    sender.send_inputs(m for own in HISTORIES for m in own.messages[len(own.messages) // 2 :])
    sender.flush()


def assert_all_agree(store, alerts):
    ages, decisions = (store.query(f"FROM {view}").to_pylist() for view in ("ages", "decisions"))
    alerts = sorted(alerts, key=lambda alert: alert["revision"])
    alerts = [asdict(msgspec.convert(alert, Decision)) for alert in alerts]
    for own in HISTORIES:
        reference.assert_agrees(own, ages, decisions, alerts)


def test_histories_agree_with_the_reference_on_apache_kafka(deployment, sender, tmp_path):
    (tmp_path / "model.toml").write_text(dump_model(MODEL), "utf-8")
    send_first_half(sender)
    deployment.start(model=tmp_path / "model.toml")
    deployment.wait_until_committed()
    deployment.wait_for_clocks(seconds_of(NOW))
    send_second_half(sender)
    deployment.settle(seconds_of(NOW))
    assert_all_agree(deployment.store, deployment.messages(deployment.topics.alerts))


def test_corrections_leave_the_history_of_a_clean_run(tmp_path):
    cluster = Cluster(tmp_path / "live", model=MODEL)
    cluster.start()
    for send in (send_first_half, send_second_half):
        send(cluster)
        cluster.settle()
    cluster.stop()
    assert_all_agree(cluster.store, cluster.messages(cluster.topics.alerts))

    clean = [[own.truck, *own.contracts, *own.jobs, *filter(None, [own.stop])] for own in HISTORIES]
    records = [record(NOW, "CLOCK"), *(r for own in HISTORIES for r in own.records)]
    expected = replayed(tmp_path, records, [item for own in clean for item in own], MODEL)
    del expected["decisions"]  # those for past stops were made on what was known then
    assert_same(views(cluster.store), expected)


def replayed(folder, records, inputs, model=None):
    store = Store.create(folder / "replay", "replay")
    records = batch(sorted(records, key=lambda r: r["time"]))
    replay([Parsed(records, [], Counter(), len(records))], inputs, store, model or load_model())
    return views(store)


def in_partition(number, prefix):
    vins = (f"{prefix}{index}" for index in range(99))
    return next(vin for vin in vins if partition_for(vin.encode(), 2) == number)


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path / "live")
    cluster.start()
    return cluster


def test_a_stray_in_a_partition_of_its_own_moves_no_clock(cluster, tmp_path):
    main, other = in_partition(0, "MAIN"), in_partition(1, "OTHER")
    records = daily("2024-05-01", 51, vin=main, region="wet")
    records += [record(time, other, region="wet") for time in ("2024-06-19", "2024-11-20")]
    cluster.send_inputs(contracts := [Contract(vin=main, **TERMS)])
    send_records(cluster, records)
    cluster.settle()
    cluster.stop()
    found = views(cluster.store)
    assert set(found["trucks"]["as_of"].to_pylist()) == {at("2024-06-20")}
    assert_same(found, replayed(tmp_path, records, contracts))


def test_ids_in_two_workers_get_a_doubt_until_the_paperwork_is_mended(cluster):
    cluster.start()
    number = next(
        n for n in range(99) if len({partition_for(b"%s%d" % (z, n), 2) for z in (b"", b"00")}) == 2
    )
    short, padded = str(number), f"00{number}"
    cluster.send_inputs([wrong := Contract(vin=short, **TERMS, km_per_year=300_000)])
    send_records(cluster, daily("2024-05-01", 51, vin=padded, region="wet"))
    cluster.settle()
    cluster.run(5)
    doubts = cluster.store.query("SELECT vin, code FROM doubts ORDER BY vin").to_pylist()
    assert doubts == [{"vin": vin, "code": "similar_id"} for vin in sorted([short, padded])]
    alert = cluster.messages(cluster.topics.alerts)[-1]
    assert (alert["stop_date"], alert["doubts"]) == ("2024-07-01", ["similar_id"])
    assert f"{short} and {padded} may be one truck" in alert["reason"]
    assert doubted("similar_id") == 2

    cluster.send_inputs(
        [Contract(vin=padded, **TERMS), msgspec.structs.replace(wrong, cancelled=True)]
    )
    cluster.settle()
    cluster.run(5)
    assert (cluster.store.query("FROM doubts").num_rows, doubted("similar_id")) == (0, 0)


def doubted(code):
    [family] = metrics.DOUBTS.collect()
    return sum(sample.value for sample in family.samples if sample.labels["code"] == code)


@pytest.mark.parametrize(
    ("news", "cause"),
    [
        (Truck(vin="A", retired=date(2024, 6, 25)), "the truck is retired"),
        (Truck(vin="A", powertrain="electric"), "the truck has no such part"),
        (Contract(vin="A", **TERMS, cancelled=True), "the contract no longer covers it"),
        (
            Replacement(vin="A", component="starter_motor", time=at("2024-06-24")),
            "just been replaced",
        ),
    ],
)
def test_an_alert_that_no_longer_holds_is_withdrawn(cluster, news, cause):
    cluster.send_inputs([Contract(vin="A", **TERMS)])
    send_records(cluster, daily("2024-05-01", 51, region="wet"))
    cluster.settle()
    cluster.send_inputs([news])
    cluster.settle()
    *_, first, last = cluster.messages(cluster.topics.alerts)
    assert (first["action"], last["id"], last["withdrawn"]) == ("replace", first["id"], True)
    assert cause in last["reason"]


def test_a_message_that_cannot_be_read_puts_its_truck_in_doubt(cluster):
    def send(**fields):
        value = msgspec.json.encode({"vin": "a", "component": "starter_motor", **fields})
        cluster.kafka.append([Message(cluster.topics.replacements, b"A", value)])
        cluster.settle()
        return cluster.store.query("SELECT detail FROM doubts")["detail"].to_pylist()

    cluster.send_inputs([Contract(vin="A", **TERMS)])
    send_records(cluster, daily("2024-05-01", 51, region="wet"))
    assert send(time="2024-03-01", component="Wiper blade") == []
    assert send(time="2024-03-01", status="Open") == []
    [detail] = send(time="2024-02-31")
    assert 'time: "2024-02-31" is not a date' in detail
    assert send(time="2024-02-29") == []
    assert len(cluster.messages(cluster.topics.rejects)) == 3


def test_an_unreadable_message_in_another_partition_is_rejected_once_and_still_a_doubt(cluster):
    vin = in_partition(0, "A")
    cluster.send_inputs([Contract(vin=vin, **TERMS)])
    send_records(cluster, daily("2024-05-01", 51, vin=vin, region="wet"))
    value = msgspec.json.encode({"vin": vin, "date": "soon"})
    cluster.kafka.append([Message(cluster.topics.stops, None, value, 1)])
    cluster.settle()
    assert cluster.store.query("FROM rejects")["source"].to_pylist() == ["fleet.stops/1"]
    assert cluster.store.query("FROM doubts")["code"].to_pylist() == ["refused_input"]
