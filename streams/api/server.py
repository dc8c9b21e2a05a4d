"""The HTTP server for the routes."""

import asyncio
import hmac
import ipaddress
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import msgspec
import pyarrow as pa
from aiohttp import web

from schemas.errors import InputError, ServiceError
from streams.api.forecasts import Forecast
from streams.api.routes import PREFIX, ROUTES, Page, Route, page_of, parameter_names
from streams.store.marker import read_kind
from streams.store.rows import plain_objects
from streams.store.sql import query
from streams.store.store import Store

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HEALTH = "/healthz"
_QUERIES_AT_ONCE = 4
_FORECAST_WAIT_S = 45  # under the minute after which Grafana gives up


def is_loopback(host: str) -> bool:
    """Goes by the text alone: a name other than localhost could lead anywhere."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def make_app(store: Store, forecasts: Mapping[str, Forecast], token: str | None) -> web.Application:
    """With a token, every route but the health check needs `Authorization: Bearer TOKEN`."""
    threads = ThreadPoolExecutor(_QUERIES_AT_ONCE, thread_name_prefix="query")

    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        if request.path != _HEALTH and (refusal := _refusal(request, token)) is not None:
            return refusal
        try:
            return await handler(request)
        except web.HTTPException as error:
            return _error(error.status, f"{error.reason}; {PREFIX} lists the routes, all GET")
        except (InputError, ServiceError, OSError) as error:
            return _error(503, str(error), {"Retry-After": "10"})

    async def health(_: web.Request) -> web.Response:
        try:
            readable = await asyncio.to_thread(read_kind, store.folder) is not None
        except (InputError, OSError):  # the cause is for those who have the token
            readable = False
        return _json({"status": "ok"}) if readable else _error(503, "the store cannot be read")

    async def index(_: web.Request) -> web.Response:
        return _json({PREFIX + name: parameter_names(route) for name, route in ROUTES.items()})

    async def rows(route: Route, request: web.Request) -> web.Response:
        try:
            if len(set(request.query)) < len(request.query):
                raise InputError("give each parameter once")
            page = page_of(route, request.query)
        except InputError as error:
            return _error(400, str(error))
        tables = {"forecast": await _ready(forecasts[route.forecast])} if route.forecast else {}
        loop = asyncio.get_running_loop()
        return _json(await loop.run_in_executor(threads, _read, store, page, tables))

    async def release(_: web.Application) -> None:
        threads.shutdown(cancel_futures=True)

    app = web.Application(middlewares=[guard])
    app.router.add_get(_HEALTH, health)
    app.router.add_get(PREFIX, index)
    for name, route in ROUTES.items():
        app.router.add_get(PREFIX + name, partial(rows, route))
    app.on_cleanup.append(release)
    return app


async def serve(app: web.Application, host: str, port: int, ready: Callable[[str], None]) -> None:
    """Serve until cancelled. `ready` gets the address; port 0 takes a free one."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=2)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        ready(f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}")
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()


def _refusal(request: web.Request, token: str | None) -> web.Response | None:
    if token is None:
        # Or a web page could read the routes by pointing its own name at 127.0.0.1.
        host = request.host
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        return None if is_loopback(name) else _error(403, "without a token, ask for localhost")
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    given_bytes, expected = (text.encode(errors="surrogateescape") for text in (given, token))
    if scheme.lower() == "bearer" and hmac.compare_digest(given_bytes, expected):
        return None
    return _error(
        401, "send the header Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"}
    )


async def _ready(forecast: Forecast) -> pa.Table:
    latest = forecast.latest()
    for _ in range(_FORECAST_WAIT_S * 10):
        if latest.done():
            return latest.result()
        await asyncio.sleep(0.1)
    raise ServiceError("the first forecast is still being computed")


def _read(store: Store, page: Page, tables: Mapping[str, pa.Table]) -> dict[str, object]:
    found = query(store.log, page.sql, page.parameters, tables)
    return {
        "rows": plain_objects(found.slice(0, page.limit)),
        "next_offset": page.offset + page.limit if found.num_rows > page.limit else None,
    }


def _error(status: int, text: str, headers: Mapping[str, str] | None = None) -> web.Response:
    return _json({"error": text.encode(errors="replace").decode()}, status, headers)


def _json(
    value: object, status: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(value),
        status=status,
        content_type="application/json",
        headers={
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            **(headers or {}),
        },
    )
