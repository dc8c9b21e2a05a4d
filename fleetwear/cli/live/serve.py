"""`fleetwear serve`: read-only JSON routes over a store."""

from typing import Annotated

import typer

from fleetwear.cli.live.stopping import until_stopped
from fleetwear.cli.options import StoreArgument
from fleetwear.cli.output import warn
from schemas.errors import InputError
from streams.secrets import read_secret

_TOKEN = "FLEETWEAR_API_TOKEN"


def command(
    store: StoreArgument,
    host: Annotated[
        str, typer.Option(envvar="FLEETWEAR_API_HOST", help="The address to listen on.")
    ] = "127.0.0.1",
    port: Annotated[
        int,
        typer.Option(envvar="FLEETWEAR_API_PORT", min=0, max=65535, help="0 takes a free port."),
    ] = 8470,
    demand_months: Annotated[
        int,
        typer.Option(
            envvar="FLEETWEAR_DEMAND_MONTHS", min=1, max=60, help="Months of parts demand."
        ),
    ] = 12,
    service_level: Annotated[
        float,
        typer.Option(
            envvar="FLEETWEAR_SERVICE_LEVEL", help="The chance that a month's stock is enough."
        ),
    ] = 0.95,
) -> None:
    """Serve work lists, trucks, wear and parts demand as read-only JSON, for Grafana.

    Off loopback it needs a token, in FLEETWEAR_API_TOKEN or in the file that
    FLEETWEAR_API_TOKEN_FILE names.
    """
    import asyncio

    from decision import checks
    from streams.api.forecasts import forecasts
    from streams.api.routes import PREFIX
    from streams.api.server import is_loopback, make_app, serve
    from streams.store.store import Store

    checks.open_share("--service-level", service_level)
    token = read_secret(_TOKEN)
    if token is None and not is_loopback(host):
        raise InputError(f'--host "{host}" is not loopback, so set {_TOKEN} or {_TOKEN}_FILE')
    opened = Store.open(store)
    computed = forecasts(opened, demand_months, service_level)

    def ready(address: str) -> None:
        warn(f"routes on {address}{PREFIX}", label="")
        for forecast in computed.values():
            forecast.latest()

    with until_stopped():
        asyncio.run(serve(make_app(opened, computed, token), host, port, ready))
