from streams.store.store import Store


def test_the_demo_ends_with_several_alerts_and_can_be_run_again(cli, tmp_path):
    run = cli("demo", "--out", tmp_path, "--json")
    assert run.json["open_replacements"] >= 3
    assert "Simulating 300 trucks" in run.err
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Simulated data" in page
    store = Store.open(tmp_path)
    due = store.query(
        "SELECT vin FROM decisions WHERE action = 'replace' AND stop_date > '2025-09-29'"
    )
    assert len(due) == run.json["open_replacements"]
    assert all(vin in page.split('id="outlook"')[0] for vin in due["vin"].to_pylist())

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
