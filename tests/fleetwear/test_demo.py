import re
from datetime import date

from msgspec.structs import replace

from fleetwear.workflows.demo import empty_demo_store
from schemas.inputs import Stop
from streams.store.catalog import Catalog, Change, Deployment, Progress
from streams.store.keyed import Row
from streams.store.losses import set_aside
from streams.store.store import Store


def test_the_demo_shows_a_signal_and_a_shared_stop_and_can_be_run_again(cli, tmp_path):
    run = cli("demo", "--out", tmp_path)
    assert "Simulating 300 trucks" in run.err
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Simulated data" in page
    store = Store.open(tmp_path)
    due = store.query(
        "FROM decisions WHERE action = 'replace' AND stop_date > '2025-09-29'"
    ).to_pylist()
    assert f"Simulated fleet: {len(due)} parts to replace" in run.out
    assert all(row["vin"] in page.split('id="outlook"')[0] for row in due)

    signalled, grouped = re.findall(r"fleetwear explain .* (SIM-\d+)", run.out)
    job = [row for row in due if row["vin"] == grouped]
    assert len(job) > 1
    assert len({row["job"] for row in job}) == 1
    called = store.query("FROM call_ins WHERE vin = ? ORDER BY decided_at", [signalled])
    assert called["action"][-1].as_py() == "call_in"
    assert "charging volts" in cli("explain", tmp_path, signalled).out.replace("_", " ")

    again = cli("demo", "--out", tmp_path, "--trucks", 4)
    assert (tmp_path / "report.html").as_uri() in again.out
    for view in ("trucks", "records", "contracts", "snapshots"):
        assert len(store.query(f"SELECT DISTINCT vin FROM {view}")) == 4

    # Once real trucks have been added, the store is no longer the demo's to empty.
    (tmp_path / "real.csv").write_text("vin,time\nREAL,2025-09-30T12:00:00Z\n")
    assert cli("replay", tmp_path / "real.csv", "--out", tmp_path).status == 0
    refused = cli("demo", "--out", tmp_path)
    assert refused.status == 2
    assert "not a demo's" in refused.err
    assert len(store.query("FROM records WHERE vin = 'REAL'")) == 1


def test_an_earlier_live_demo_leaves_no_state_progress_deployment_or_loss(tmp_path):
    store = empty_demo_store(tmp_path, "live")
    live = Change(progress={1: Progress(clock=1)}, partitions=2, deployment=Deployment(*"abc"))
    store.log.commit(lambda _: live)
    with store.begin() as work:
        work.append_rows("ledgers", [Row(0, "", work.next_stamp(), 0, b"state")])
        work.append_inputs([Stop(vin="A", date=date(2025, 1, 1))])
        [inputs] = work.commit().files("inputs")
    set_aside(store.log, inputs, "is empty")

    empty_demo_store(tmp_path, "live")
    assert replace(store.log.read(), store_id="", version=-1) == Catalog()
    left = {path.parent.name for path in tmp_path.glob("*/*")}
    assert left == {"log", "notes"}
