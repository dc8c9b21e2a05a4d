import asyncio
import os
import re
import signal
import sys
import threading
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from queue import Queue

import httpx
import pyarrow as pa
import pytest

from replay.run import replay
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.inputs import Replacement
from schemas.model_file import load_model
from streams.analysis.demand import dealer_demand
from streams.api.forecasts import Forecast, forecasts
from streams.api.routes import ROUTES
from streams.api.server import is_loopback, make_app, serve
from streams.intake.parsed import Parsed
from streams.store.store import Store
from tests.store_support import START, decision, eventually, get, running

ODD = "O'Neill & <Sons>\" OR 1=1 --"


@contextmanager
def served(store, token=None):
    app, started = make_app(store, forecasts(store, 3, 0.9), token), Queue()

    async def run():
        task, loop = asyncio.current_task(), asyncio.get_running_loop()
        with suppress(asyncio.CancelledError):
            await serve(app, "127.0.0.1", 0, lambda address: started.put((address, loop, task)))

    thread = threading.Thread(target=asyncio.run, args=[run()])
    thread.start()
    address, loop, task = started.get(timeout=60)
    try:
        with httpx.Client(base_url=f"{address}/api/v1", trust_env=False, timeout=60) as client:
            yield client
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()


def rows(client, route, **parameters):
    response = client.get(route, params=parameters)
    assert response.status_code == 200, response.text
    return response.json()["rows"]


@pytest.fixture
def empty(tmp_path):
    return Store.create(tmp_path, "live")


@pytest.fixture
def api(empty):
    trucks = {"vin": list("ABC"), "dealer": ["North", ODD, None], "as_of": [START] * 3}
    empty.replace("trucks", pa.table(trucks))
    empty.append_decisions(
        [
            decision(id="1", reason="Rusty."),
            decision(id="2", component="oil", expected_saving=5.0, reason="Dirty.", old_data=True),
            decision(id="3", component="turbo", action="wait"),
            decision(id="4", stop_date=date(2023, 12, 31)),
            decision(id="5", component="pump"),
            decision(id="5", component="pump", revision=2, action="wait", withdrawn=True),
            decision(id="6", vin="B", dealer=ODD, stop_date=date(2024, 1, 1)),
        ]
    )
    with served(empty) as client:
        yield client


def test_the_work_list_has_all_open_work_for_a_stop_in_one_row(api):
    assert rows(api, "work-list", dealer="North") == [
        {
            "stop_date": "2024-02-01",
            "vin": "A",
            "dealer": "North",
            "parts": 2,
            "components": "oil, starter_motor",
            "expected_saving": 105.0,
            "old_data": True,
            "reasons": "Dirty. Rusty.",
            "doubts": "",
        }
    ]
    assert [row["vin"] for row in rows(api, "work-list", dealer="")] == ["B", "A"]
    assert [row["vin"] for row in rows(api, "work-list", to="2024-01-01")] == ["B"]
    assert [row["vin"] for row in rows(api, "work-list", **{"from": "2024-01-02"})] == ["A"]
    totals = {
        "trucks": 3,
        "dealers": 2,
        "open_alerts": 3,
        "trucks_in_doubt": 0,
        "expected_saving": 205.0,
    }
    assert rows(api, "summary") == [{"as_of": "2024-01-01T00:00:00Z", **totals}]


def test_work_that_was_done_at_todays_stop_is_no_longer_open(api, empty):
    done = Replacement(vin="B", component="starter_motor", time=START, kind="preventive")
    empty.append_inputs([done])
    assert [row["vin"] for row in rows(api, "work-list")] == ["A"]
    assert rows(api, "summary")[0]["open_alerts"] == 2


def test_names_stay_text(api):
    assert rows(api, "dealers", dealer=ODD) == [
        {"dealer": ODD, "trucks": 1, "open_alerts": 1, "expected_saving": 100.0}
    ]
    assert rows(api, "trucks", dealer="' OR ''='") == rows(api, "trucks", dealer="\x00") == []
    assert [row["vin"] for row in rows(api, "trucks", vin=" b ")] == ["B"]
    assert api.get("trucks?dealer=%ff").json()["rows"] == []


def test_pages_give_every_row_once(api):
    found, offset = [], 0
    while offset is not None:
        page = api.get("decisions", params={"limit": 2, "offset": offset}).json()
        assert len(page["rows"]) == 2
        found, offset = found + page["rows"], page["next_offset"]
    assert found == rows(api, "decisions")
    assert sorted(row["id"] for row in found) == list("123456")


def test_a_bad_request_says_what_is_wrong(api):
    for request, message in {
        "trucks?limit=0": "limit",
        "trucks?limit=10001": "limit",
        "trucks?offset=-1": "offset",
        "trucks?offset=1e99": "offset",
        "trucks?dealr=North": "dealr",
        "trucks?vin=A&vin=B": "once",
        f"trucks?vin={'x' * 65}": "longer",
        "decisions?from=31.02.2027": "not a date",
        "snapshots": "vin is required",
    }.items():
        response = api.get(request)
        assert response.status_code == 400, request
        assert message in response.json()["error"]
    assert api.get("records").status_code == 404
    assert api.post("trucks").status_code == 405
    assert set(api.get("").json()) == {f"/api/v1/{name}" for name in ROUTES}


def test_every_route_answers_on_an_empty_store(empty):
    with served(empty) as client:
        for name, route in ROUTES.items():
            found = rows(client, name, **dict.fromkeys(route.required, "A"))
            assert len(found) == (name == "summary")


def test_a_token_guards_all_but_the_health_check(empty):
    with served(empty, "sésame") as client:
        for header in (b"", b"Bearer", b"Bearer sesame", b"Basic s\xc3\xa9same", b"Bearer \xff"):
            for route in ("trucks", "", "nothing"):
                assert client.get(route, headers={b"Authorization": header}).status_code == 401
        headers = {b"Authorization": "Bearer sésame".encode(), b"Host": b"api.example"}
        assert client.get("trucks", headers=headers).status_code == 200
        health = client.base_url.join("/healthz")
        assert client.get(health).status_code == 200
        (empty.folder.root / "fleetwear.json").unlink()
        assert client.get(health).status_code == 503


def test_without_a_token_only_loopback_names_are_answered(api):
    for host, status in {"localhost:1": 200, "[::1]:1": 200, "pages.example": 403}.items():
        assert api.get("trucks", headers={"Host": host}).status_code == status


def test_off_loopback_the_command_needs_a_token(cli, tmp_path):
    assert not any(map(is_loopback, ["", "0.0.0.0", "::", "localhost.example"]))
    run = cli("serve", tmp_path / "missing", "--host", "0.0.0.0")
    assert run.status == 2
    assert "FLEETWEAR_API_TOKEN" in run.err


def test_the_command_reads_a_token_file_and_stops_on_sigterm(empty, tmp_path):
    (tmp_path / "token").write_text("secret\n")
    log, command = tmp_path / "said", [sys.executable, "-m", "fleetwear", "serve", empty.location]
    settings = {"FLEETWEAR_API_TOKEN_FILE": str(tmp_path / "token"), "FLEETWEAR_API_PORT": "0"}
    with running(command, log, env=os.environ | settings) as process:
        url = eventually(lambda: re.search(r"http://127\.0\.0\.1\S+", log.read_text()), "serve")[0]
        assert get(f"{url}trucks").status_code == 401
        assert get(f"{url}trucks", headers={"Authorization": "Bearer secret"}).status_code == 200
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert log.read_text() == f"routes on {url}\n"


def test_wear_and_demand_come_from_the_store_with_no_further_step(tmp_path):
    model, store = load_model(), Store.create(tmp_path, "replay")
    fleet = Simulation(FleetSettings(trucks=6, months=1, starts=False, every_km=500), model)
    replay((Parsed(b, [], {}, len(b)) for b in fleet.batches()), fleet.inputs, store, model)
    expected = dealer_demand(store, model, 3, 0.9).to_pylist()
    with served(store) as client:
        wear, demand = rows(client, "wear"), rows(client, "demand")
        total = sum(row["expected"] for row in rows(client, "fleet-demand"))
        (truck,) = rows(client, "trucks", vin=wear[0]["vin"])
        days = [
            row["as_of"] for row in rows(client, "snapshots", vin=truck["vin"], mode="corrosion")
        ]
    assert wear[0]["stop_date"] == truck["next_stop"]
    assert wear[0]["share_of_threshold"] == pytest.approx(wear[0]["age"] / wear[0]["threshold"])
    assert len(demand) == len(expected)
    assert 0 < total == pytest.approx(sum(row["expected"] for row in expected))
    first, second = (date.fromisoformat(day[:10]) for day in days[:2])
    assert first - second == timedelta(days=1)


def test_a_forecast_is_served_while_it_is_renewed_and_a_failure_is_not_hidden():
    now, outcomes = [0.0], Queue()

    def compute():
        if isinstance(outcome := outcomes.get(timeout=60), Exception):
            raise outcome
        return outcome

    forecast = Forecast(compute, lambda: now[0])
    first = forecast.latest()
    assert not first.done()
    outcomes.put("first")
    assert first.result(60) == "first"
    now[0] += 60
    assert forecast.latest().result(0) == "first"
    outcomes.put(OSError("gone"))
    eventually(lambda: forecast.latest().exception(0), "the failure")
    now[0] += 60
    outcomes.put("third")
    eventually(lambda: not forecast.latest().exception(0), "the recovery")
    assert forecast.latest().result(0) == "third"
