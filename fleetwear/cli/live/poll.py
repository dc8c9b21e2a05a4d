"""`fleetwear poll`: feed Kafka from an rFMS server."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.inputs import parse_moment
from fleetwear.cli.live.kafka_options import with_kafka_options
from fleetwear.cli.live.stopping import until_stopped
from fleetwear.cli.options import JsonFlag, ModelFile
from fleetwear.cli.output import print_json, say, warn
from schemas.errors import InputError
from streams.kafka.settings import KafkaSettings
from streams.poller.settings import RfmsSettings
from streams.secrets import read_secret

if TYPE_CHECKING:
    from streams.poller.poller import PollSummary

_RETRIES_WITH_ONCE = 4
_YEAR_S = 366 * 86_400


def _option(name: str, text: str, **more: Any) -> Any:
    variable = name.removeprefix("rfms-").upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=f"FLEETWEAR_RFMS_{variable}", help=text, **more)


@with_kafka_options
def command(
    kafka: KafkaSettings,
    url: Annotated[str, _option("url", "The server's address, up to /vehiclestatuses.")],
    rfms_version: Annotated[str, _option("rfms-version", "2.1 or 4.")] = "4",
    username: Annotated[
        str | None, _option("username", "For Basic, with FLEETWEAR_RFMS_PASSWORD or its _FILE.")
    ] = None,
    token_url: Annotated[str | None, _option("token-url", "For OAuth2.")] = None,
    client_id: Annotated[
        str | None,
        _option("client-id", "For OAuth2, with FLEETWEAR_RFMS_CLIENT_SECRET or its _FILE."),
    ] = None,
    scope: Annotated[str | None, _option("scope", "The OAuth2 scope to ask for.")] = None,
    rfms_ca_file: Annotated[
        Path | None, _option("rfms-ca-file", "PEM authorities to trust for the server.")
    ] = None,
    cursor: Annotated[Path, _option("cursor", "The file that keeps the poller's place.")] = Path(
        "fleetwear-cursor.json"
    ),
    since: Annotated[
        str | None, _option("since", "Where a new cursor starts; by default two weeks ago.")
    ] = None,
    positions: Annotated[
        bool,
        typer.Option(envvar="FLEETWEAR_RFMS_POSITIONS", help="Read /vehiclepositions as well."),
    ] = True,
    interval: Annotated[
        int, _option("interval", "Seconds between polls.", min=1, max=86_400)
    ] = 300,
    overlap: Annotated[
        int, _option("overlap", "Seconds that each poll reads again.", min=0, max=_YEAR_S)
    ] = RfmsSettings.overlap_s,
    split_vehicles: Annotated[
        int,
        _option(
            "split-vehicles",
            "Read a second that overfills a page vehicle by vehicle, up to this fleet size.",
            min=0,
        ),
    ] = RfmsSettings.split_vehicles,
    retries: Annotated[
        int | None,
        _option("retries", "Give up after this many; by default never, or 4 with --once.", min=0),
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Catch up, then exit.")] = False,
    model: ModelFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Feed Kafka from an rFMS server. It can be killed and restarted without loss."""
    from fleetwear.workflows.poll import open_poller
    from schemas.model_file import load_model
    from streams.poller.poller import PollSummary

    settings = RfmsSettings(
        url=url,
        version=rfms_version.removesuffix(".0"),
        username=username,
        password=read_secret("FLEETWEAR_RFMS_PASSWORD"),
        token_url=token_url,
        client_id=client_id,
        client_secret=read_secret("FLEETWEAR_RFMS_CLIENT_SECRET"),
        scope=scope,
        ca_file=rfms_ca_file,
        overlap_s=overlap,
        split_vehicles=split_vehicles,
        retries=_RETRIES_WITH_ONCE if once and retries is None else retries,
    )
    connection = open_poller(
        since=_seconds(since) if since else None,
        model=load_model(model),
        rfms=settings,
        kafka=kafka,
        cursor=cursor,
        positions=positions,
        warn=warn,
    )
    summary = PollSummary()  # for a stop that comes before the connection
    with until_stopped(), connection as poller:
        summary = poller.summary
        poller.poll()
        while not once:
            warn(_describe(summary), label="")
            time.sleep(interval)
            poller.poll()
    print_json(summary) if as_json else say(_describe(summary))


def _seconds(since: str) -> int:
    second = parse_moment(since, "--since")
    if not 0 <= second <= time.time():
        raise InputError(f'--since: "{since}" is not between 1970 and now')
    return second


def _describe(summary: "PollSummary") -> str:
    causes = ", ".join(f"{code} {count:,}" for code, count in summary.rejected.most_common())
    return (
        f"Sent {summary.sent:,} records from {summary.pages:,} pages; "
        f"{summary.repeats:,} repeats left out; {summary.rejected.total():,} rejected"
        + (f" ({causes})" if causes else "")
        + (f"; {len(summary.gaps):,} seconds may be incomplete." if summary.gaps else ".")
    )
