"""An rFMS 2.1 and 4 server on loopback, with the habits that real ones have."""

import base64
import json
import ssl
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

PASSWORD, CLIENT_SECRET, DRIVER = "pass-w0rd", "client-s3cret", "DRIVERCARD0001"
START = int(time.time()) - 86_400

_LISTS = {
    "vehiclestatuses": ("VehicleStatus", "vehicleStatusResponse", "vehicleStatuses"),
    "vehiclepositions": ("VehiclePosition", "vehiclePositionResponse", "vehiclePositions"),
    "vehicles": ("Vehicle", "vehicleResponse", "vehicles"),
}


def iso(second):
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def second_of(text):
    return int(datetime.fromisoformat(text).timestamp())


def _pascal(value):
    if isinstance(value, dict):
        return {name[0].upper() + name[1:]: _pascal(inner) for name, inner in value.items()}
    return [_pascal(inner) for inner in value] if isinstance(value, list) else value


def _basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


class RfmsServer(ThreadingHTTPServer):
    """Serves items in the order they were added. Version 2.1 takes Basic, and 4 takes OAuth2.

    `script` holds (status, headers, body) answers to give before the true ones. `before` is called
    with each data request's number. `ignores` names query parameters to pay no heed to. `tls` is a
    certificate and its key.
    """

    daemon_threads = True

    def __init__(self, version="4", page_size=10, links=False, ignores=(), tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.version, self.page_size, self.links, self.ignores = version, page_size, links, ignores
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.root = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.url = f"{self.root}/rfms"
        self.items = {"vehiclestatuses": [], "vehiclepositions": []}
        self.now = START + 40_000
        self.script, self.requests, self.tokens = [], [], []
        self.before = lambda number: None
        self.link_prefix, self.token_life_s, self.secret_in_form = "/rfms/", 3600, False
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, request, client_address):
        """Clients are killed in mid-answer."""

    def add(self, received, vin="TRUCK1", feed="vehiclestatuses"):
        """Add an item. Each is made in a second of its own, which identifies it."""
        place = {"gnssPosition": {"latitude": 51.4, "longitude": 5.5}}
        item = {
            "vin": vin,
            "triggerType": {"triggerType": "TIMER", "context": "RFMS"},
            "createdDateTime": iso(START - 100_000 + sum(map(len, self.items.values()))),
            "receivedDateTime": iso(received),
            "driver1Id": {"tachoDriverIdentification": {"driverIdentification": DRIVER}},
            **({"snapshotData": place} if feed == "vehiclestatuses" else place),
        }
        self.items[feed].append(item)
        return item

    def expected(self):
        items = (item for feed in self.items.values() for item in feed)
        return {(item["vin"], second_of(item["createdDateTime"])) for item in items}

    def answer(self, path, query, headers):
        self.requests.append((path, query))
        self.before(len(self.requests))
        if self.script:
            return self.script.pop(0)
        resource = path.removeprefix("/rfms/")
        login = _basic("fleet", PASSWORD)
        accept = f"application/vnd.fmsstandard.com.{resource.capitalize()}.v2.1+json"
        if self.version == "4":
            login = f"Bearer {self.tokens[-1]}" if self.tokens else "none"
            accept = f"application/json; rfms={resource}.v4.0"
        if headers["Authorization"] != login:
            return 401, {}, f"refused {headers['Authorization']}"
        if resource not in (*self.items, "vehicles"):
            return 404, {}, ""
        if headers["Accept"] != accept:
            return 406, {}, ""
        if resource != "vehicles" and ("starttime" in query) == ("latestOnly" in query):
            return 400, {}, ""
        return 200, {}, json.dumps(self._page(resource, query))

    def grant(self, form, headers):
        given = headers["Authorization"] == _basic("app", CLIENT_SECRET)
        if self.secret_in_form:
            given = (form.get("client_id"), form.get("client_secret")) == ("app", CLIENT_SECRET)
        if not given or form["grant_type"] != "client_credentials":
            return 401, {}, json.dumps({"error": "invalid_client", "got": form})
        self.tokens.append(f"bearer-t0ken-{len(self.tokens)}")
        grant = {"access_token": self.tokens[-1], "expires_in": self.token_life_s}
        return 200, {}, json.dumps(grant)

    def _page(self, resource, query):
        found = self._find(resource, {k: v for k, v in query.items() if k not in self.ignores})
        skip = int(query.get("skip", 0))
        more = len(found) > skip + self.page_size
        page = {"moreDataAvailable": more, "requestServerDateTime": iso(self.now)}
        if more and self.links:
            rest = urlencode({**query, "skip": skip + self.page_size})
            page["moreDataAvailableLink"] = f"{self.link_prefix}{resource}?{rest}"
        old_name, envelope, name = _LISTS[resource]
        found = found[skip : skip + self.page_size]
        if self.version == "2.1":
            return _pascal({old_name: found, **page})
        return {envelope: {name: found}, **page}

    def _find(self, resource, query):
        if resource == "vehicles":
            vins = sorted({vin for vin, _ in self.expected()})
            return [{"vin": vin} for vin in vins if vin > query.get("lastVin", "")]
        start = iso(second_of(query["starttime"]))
        stop = iso(second_of(query["stoptime"]) if "stoptime" in query else self.now + 1)
        return [
            item
            for item in self.items[resource]
            if start <= item["receivedDateTime"] < stop
            and query.get("vin", item["vin"]) == item["vin"]
        ]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self._reply(*self.server.answer(url.path, dict(parse_qsl(url.query)), self.headers))

    def do_POST(self):
        form = self.rfile.read(int(self.headers["Content-Length"])).decode()
        self._reply(*self.server.grant(dict(parse_qsl(form)), self.headers))

    def _reply(self, status, headers, body):
        if status is None:
            return  # hang up
        self.send_response_only(status)
        for name, value in {"Content-Length": len(body.encode()), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body.encode())
