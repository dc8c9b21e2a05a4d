"""`fleetwear alerts`: follow the dealer alerts."""

import sys
from contextlib import closing
from itertools import islice
from typing import Annotated

import typer

from fleetwear.cli.live.kafka_options import with_kafka_options
from fleetwear.cli.live.stopping import until_stopped
from fleetwear.cli.options import JsonFlag
from fleetwear.cli.output import print_json, say, warn
from schemas.errors import InputError
from schemas.outputs import Decision
from streams.kafka.settings import KafkaSettings


@with_kafka_options
def command(
    kafka: KafkaSettings,
    dealer: Annotated[
        str | None, typer.Option(envvar="FLEETWEAR_DEALER", help="Only this dealer's alerts.")
    ] = None,
    from_beginning: Annotated[
        bool,
        typer.Option(
            "--from-beginning/--new-only", help="Start with the alerts that Kafka already holds."
        ),
    ] = True,
    follow: Annotated[
        bool | None,
        typer.Option(
            "--follow/--no-follow",
            help="Wait for more alerts. The default, except for --json with no way to stop.",
        ),
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many alerts.")] = None,
    timeout: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many seconds with no alert.")
    ] = None,
    jsonl: Annotated[
        bool, typer.Option("--jsonl", help="Print each alert as a line of JSON, as it comes.")
    ] = False,
    as_json: JsonFlag = False,
    call_ins: Annotated[
        bool | None,
        typer.Option(
            "--call-ins/--no-call-ins",
            help="Also the calls to bring a truck in between stops. The default, except for JSON.",
        ),
    ] = None,
) -> None:
    """Follow the dealer alerts: advice to replace, and its withdrawal."""
    from streams.kafka.alerts import follow_alerts

    if as_json and jsonl:
        raise InputError("give --json or --jsonl, not both")
    if follow is None:
        follow = not as_json or count is not None or timeout is not None or not from_beginning
    alerts = follow_alerts(
        kafka,
        dealer=dealer,
        from_beginning=from_beginning,
        follow=follow,
        idle_timeout_s=timeout,
        notify=lambda text: warn(text, label=""),
        call_ins=not (as_json or jsonl) if call_ins is None else call_ins,
    )
    gathered = []
    with until_stopped(), closing(alerts):
        for alert in islice(alerts, count):
            if as_json:
                gathered.append(alert)
            elif jsonl:
                print_json(alert)
                sys.stdout.flush()
            else:
                say(_line(alert))
    if as_json:
        print_json(gathered)


def _line(alert: Decision) -> str:
    what = {"replace": "REPLACE  ", "call_in": "CALL IN  ", "wait": "WITHDRAWN"}[alert.action]
    when = alert.decided_at.date() if alert.kind == "call_in" else alert.stop_date
    revision = f" (revision {alert.revision})" if alert.revision > 1 else ""
    parts = (when, what, alert.dealer or "no dealer", alert.vin, alert.component)
    # One alert, one line, whatever its names hold.
    return " ".join(f"{'  '.join(map(str, parts))}{revision}: {alert.reason}".splitlines())
