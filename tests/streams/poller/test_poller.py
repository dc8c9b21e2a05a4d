import json
import logging
import random
from contextlib import suppress

import pytest

from schemas.errors import InputError, ServiceError
from schemas.model_file import load_model
from streams.poller.client import RfmsClient
from streams.poller.cursor import Cursor, Position
from streams.poller.poller import Poller
from streams.poller.settings import POSITIONS, STATUSES, RfmsSettings
from tests.streams.poller.rfms_server import CLIENT_SECRET, DRIVER, PASSWORD, START, second_of


class Killed(BaseException):
    pass


class Rig:
    """A poller whose sink keeps only what has been flushed, and which can die at a given step."""

    def __init__(self, server, folder, feeds=(STATUSES,), **changes):
        login = {"username": "fleet", "password": PASSWORD}
        if server.version == "4":
            login = {"token_url": f"{server.root}/token", "client_id": "app"}
            login["client_secret"] = CLIENT_SECRET
        self.settings = RfmsSettings(server.url, **{"version": server.version, **login, **changes})
        self.path, self.feeds = folder / "cursor.json", feeds
        self.messages, self.rejects, self.said, self.waits = [], [], [], []
        self.client = RfmsClient(self.settings, self.said.append, self.waits.append)
        self.steps_left, self.held_at = -1, {}

    def start(self):
        self._unconfirmed = []
        cursor = Cursor(self.path, self.settings.base, "fms.status")
        arguments = self, cursor, load_model(), self.feeds, START, self.said.append
        return Poller(self.settings, self.client, *arguments)

    def poll(self):
        poller = self.start()
        poller.poll()
        return poller.summary

    def delivered(self):
        return {(m["vin"], second_of(m["time"])) for m in map(json.loads, self.messages)}

    def send_statuses(self, vins, messages):
        self._unconfirmed += messages

    def send_rejects(self, rejects):
        self.rejects += rejects

    def flush(self):
        self._step()
        self.messages += self._unconfirmed
        self._unconfirmed = []
        self._step()

    def _step(self):
        # The worst moment to die with a given cursor is the first, when Kafka holds the least.
        self.held_at.setdefault(self.path.read_bytes(), self.messages.copy())
        self.steps_left -= 1
        if self.steps_left == 0:
            raise Killed


def busy(server):
    """Three records a second, so that pages of ten end in the middle of one."""
    for number in range(45):
        server.add(START + 100 + number // 3, f"TRUCK{number % 3}")


def crowded(server):
    """25 records in one second, from 13 trucks."""
    for number, second in enumerate([50] * 4 + [100] * 25 + [101, 102, 500]):
        server.add(START + second, f"TRUCK{number % 13}")


def stepping_back(server):
    """Ordered by time made, with some received minutes or hours later than their neighbours."""
    delays = random.Random(1).choices([0, 0, 0, 50, 380, 20_000], k=60)
    for number, delay in enumerate(delays):
        server.add(START + 20 * number + delay, f"TRUCK{number % 3}")


@pytest.mark.parametrize("fill", [busy, crowded, stepping_back])
@pytest.mark.parametrize(("version", "links"), [("2.1", False), ("4", False), ("4", True)])
def test_every_record_arrives_once(serve, tmp_path, fill, version, links):
    server = serve(version=version, links=links)
    fill(server)
    server.add(START + 7, feed=POSITIONS)
    rig = Rig(server, tmp_path, feeds=(STATUSES, POSITIONS))
    summary = rig.poll()
    assert rig.delivered() == server.expected()
    assert summary.sent == len(rig.messages) == len(server.expected())
    assert summary.gaps == rig.said == []
    assert all(json.loads(message)["lat"] == 51.4 for message in rig.messages)


@pytest.mark.parametrize(
    ("fill", "links"), [(busy, True), (busy, False), (crowded, False), (stepping_back, False)]
)
def test_dying_at_any_step_loses_nothing(serve, tmp_path, fill, links):
    server = serve(links=links, page_size=20)
    fill(server)
    rig = Rig(server, tmp_path)
    rig.poll()
    assert len(rig.held_at) > 2
    for cursor, held in list(rig.held_at.items()):
        rig.path.write_bytes(cursor)
        rig.messages = held
        rig.poll()
        assert rig.delivered() == server.expected(), cursor


def test_a_poller_that_keeps_dying_still_gets_through(serve, tmp_path):
    server = serve(links=True)
    busy(server)
    rig = Rig(server, tmp_path)
    for _ in range(5):
        rig.steps_left = 3
        with suppress(Killed):
            rig.poll()
    assert rig.delivered() == server.expected()


def test_the_next_poll_overlaps_and_sends_only_news(serve, tmp_path):
    server = serve()
    server.add(server.now - 5)
    rig = Rig(server, tmp_path)
    poller = rig.start()
    poller.poll()
    server.add(server.now - 383)  # shows up after later records have
    server.add(server.now + 30)
    server.now += 60
    poller.poll()
    assert second_of(server.requests[1][1]["starttime"]) == server.now - 60 - 600
    assert (poller.summary.sent, poller.summary.repeats) == (3, 1)


@pytest.mark.parametrize(
    ("ignores", "changes"),
    [(("vin",), {}), (("vin", "stoptime"), {}), ((), {"split_vehicles": 12})],
)
def test_a_second_that_cannot_be_read_whole_is_reported(serve, tmp_path, ignores, changes):
    server = serve(ignores=ignores)
    crowded(server)
    rig = Rig(server, tmp_path, **changes)
    summary = rig.poll()
    assert [second_of(gap) for gap in summary.gaps] == [START + 100]
    assert "some may be missing" in rig.said[-1]
    assert len(server.expected() - rig.delivered()) == 15  # the rest of that second, and no more


@pytest.mark.parametrize("fill", [busy, crowded])
def test_a_server_without_stoptime_is_read_whole(serve, tmp_path, fill):
    server = serve(ignores=("stoptime",))
    fill(server)
    rig = Rig(server, tmp_path)
    assert rig.poll().gaps == []
    assert rig.delivered() == server.expected()


def test_links_to_another_host_are_not_followed(serve, tmp_path):
    server, other = serve(links=True), serve()
    busy(server)
    for prefix in (f"{other.url}/", f"//127.0.0.1:{other.server_port}/rfms/"):
        server.link_prefix = prefix
        rig = Rig(server, tmp_path / str(len(prefix)))
        rig.poll()
        assert rig.delivered() == server.expected()
        assert "leaves the configured host" in rig.said[0]
    assert other.requests == []


@pytest.mark.parametrize("prefix", ["", "/", "{url}/"])
def test_links_are_followed_however_they_are_written(serve, tmp_path, prefix):
    server = serve(links=True)
    server.link_prefix = prefix.format(url=server.url)
    busy(server)
    rig = Rig(server, tmp_path)
    assert (rig.poll().pages, rig.said) == (5, [])


def test_a_link_that_has_run_out_restarts_its_pages(serve, tmp_path):
    server = serve(links=True)
    crowded(server)
    rig = Rig(server, tmp_path)
    Cursor(rig.path, server.url, "fms.status").save(STATUSES, Position(START, "/rfms/gone", 9))
    assert rig.poll().pages == 4
    assert rig.delivered() == server.expected()


@pytest.mark.parametrize(
    ("headers", "wait_s"),
    [
        ({"Retry-After": "7"}, 7),
        ({"Retry-After": "Tue, 14 Nov 2023 22:14:00 GMT"}, 40),
        ({"X-Rate-Limit-Reset": "1700000025"}, 25),
        ({"Retry-After": "soon", "X-Rate-Limit-Reset": "12"}, 12),
        ({"Retry-After": "1e300"}, 3600),
    ],
)
def test_rate_limits_are_waited_out_by_the_servers_clock(serve, tmp_path, headers, wait_s):
    server = serve(links=True)
    busy(server)
    limited = (429, {"Date": "Tue, 14 Nov 2023 22:13:20 GMT", **headers}, "")
    server.before = lambda number: server.script.append(limited) if number in (1, 3) else None
    rig = Rig(server, tmp_path, retries=0)
    rig.poll()
    assert rig.waits == [wait_s, wait_s]
    assert rig.delivered() == server.expected()


def test_a_used_up_allowance_is_waited_out_before_the_next_page(serve, tmp_path):
    server = serve()
    server.script = [
        (200, {"X-Rate-Limit-Remaining": 0, "X-Rate-Limit-Reset": 9}, '{"vehicleStatus": []}')
    ]
    rig = Rig(server, tmp_path, feeds=(STATUSES, POSITIONS))
    rig.poll()
    assert (rig.waits, len(server.requests)) == ([9], 2)


def test_server_faults_are_retried_with_growing_waits(serve, tmp_path):
    server = serve()
    server.add(START)
    faults = [(500, {}, ""), (None, {}, ""), (200, {}, "<html>"), (429, {}, ""), (200, {}, "{}")]
    server.script = faults.copy()
    rig = Rig(server, tmp_path)
    assert rig.poll().sent == 1
    assert [2**n <= wait <= 2 ** (n + 1) for n, wait in enumerate(rig.waits)] == [True] * 5
    server.script = faults.copy()
    with pytest.raises(ServiceError, match="gave up after 3 tries"):
        Rig(server, tmp_path, retries=2).poll()


def test_tokens_are_renewed_when_refused_and_when_old(serve, tmp_path):
    server = serve(links=True)
    server.secret_in_form = True
    busy(server)
    server.before = lambda number: server.tokens.append("revoked") if number == 3 else None
    assert Rig(server, tmp_path / "refused").poll().sent == 45
    assert len(server.tokens) == 3
    server.tokens, server.requests, server.token_life_s = [], [], 1e-6
    server.before = lambda number: None
    Rig(server, tmp_path / "old").poll()
    assert len(server.tokens) == len(server.requests) == 5


@pytest.mark.parametrize(
    ("version", "changes", "said"),
    [
        ("2.1", {"password": PASSWORD + "x"}, "401; check the credentials"),
        ("4", {"client_secret": CLIENT_SECRET + "x"}, "--token-url answered 401"),
        ("4", {"version": "2.1"}, "406; check --rfms-version"),
    ],
)
def test_refusals_are_final_and_hold_no_secret(serve, tmp_path, caplog, version, changes, said):
    caplog.set_level(logging.DEBUG)
    rig = Rig(serve(version=version), tmp_path, **changes)
    with pytest.raises(ServiceError, match=said) as raised:
        rig.poll()
    shown = f"{raised.value} {rig.said} {rig.settings} {caplog.text} {rig.path.read_text()}"
    assert not any(secret in shown for secret in (PASSWORD, CLIENT_SECRET, "t0ken", "Basic "))


def test_redirects_are_not_followed(serve, tmp_path):
    server, other = serve(), serve()
    server.script = [(302, {"Location": f"{other.url}/{STATUSES}"}, "")]
    with pytest.raises(ServiceError, match="redirects are not followed"):
        Rig(server, tmp_path).poll()
    assert other.requests == []


def test_a_bad_item_is_rejected_and_no_driver_is_passed_on(serve, tmp_path):
    server = serve()
    server.add(START)
    server.add(START)["createdDateTime"] = "2099-01-01T00:00:00Z"
    del server.items[POSITIONS]
    rig = Rig(server, tmp_path, feeds=(STATUSES, POSITIONS))
    summary = rig.poll()
    assert (summary.sent, summary.rejected.total()) == (1, 1)
    assert DRIVER not in f"{rig.messages} {rig.rejects}"
    assert rig.said == ["vehiclepositions answered 404; going on without them"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "not a cursor file"),
        ('{"format_version": 2}', "format_version is 2"),
        ('{"format_version": 1, "url": "u", "topic": "other"}', "belongs to u and other"),
    ],
)
def test_a_foreign_cursor_is_refused(tmp_path, text, said):
    (tmp_path / "cursor.json").write_text(text)
    with pytest.raises(InputError, match=said):
        Cursor(tmp_path / "cursor.json", "u", "t")


@pytest.mark.parametrize("url", ["http://me:s3cret@127.0.0.1/", "me:s3cret@host", "http://[s3cret"])
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(InputError, match="--url") as raised:
        RfmsSettings(url)
    assert "s3cret" not in str(raised.value)
