"""The worker's HTTP routes: /metrics, /healthz and /readyz."""

import errno
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from prometheus_client import disable_created_metrics, generate_latest

from schemas.errors import ServiceError
from streams import metrics

USUAL_PORTS = range(9464, 9564)

Checks = Mapping[str, Callable[[], str | None]]  # by route; each says what is wrong, if anything


@contextmanager
def serving(host: str, port: int | None, checks: Checks) -> Iterator[str]:
    """Serve from threads, and yield the address. Raises ServiceError if it cannot be had."""
    disable_created_metrics()  # type: ignore[no-untyped-call]

    class Routes(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            route = urlsplit(self.path).path
            if route == "/metrics":
                self._answer(200, generate_latest(metrics.REGISTRY), "; version=0.0.4")
            elif route in checks:
                trouble = checks[route]()
                self._answer(503 if trouble else 200, f"{trouble or 'ok'}\n".encode())
            else:
                self._answer(404, f"try /metrics, {', '.join(checks)}\n".encode())

        def _answer(self, status: int, body: bytes, version: str = "") -> None:
            self.send_response(status)
            self.send_header("Content-Type", f"text/plain{version}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """A line for every scrape would drown the log."""

    with _listen(host, port, Routes) as server:
        threading.Thread(target=server.serve_forever, args=[0.1], name="http", daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}"
        finally:
            server.shutdown()


def _listen(
    host: str, port: int | None, routes: type[BaseHTTPRequestHandler]
) -> ThreadingHTTPServer:
    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: object) -> None:
            """A scraper that hangs up is no concern of the worker's."""

    for candidate in USUAL_PORTS if port is None else [port]:
        try:
            return Server((host, candidate), routes)
        except OSError as error:
            if port is not None or error.errno != errno.EADDRINUSE:
                raise ServiceError(
                    f"cannot serve metrics on {host} port {candidate}: {error.strerror}"
                ) from error
    raise ServiceError(f"ports {USUAL_PORTS[0]} to {USUAL_PORTS[-1]} are taken; give --http-port")
