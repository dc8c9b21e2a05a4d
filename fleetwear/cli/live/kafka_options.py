"""The options of every command that talks to Kafka."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from streams.kafka.settings import MECHANISMS, PROTOCOLS, KafkaSettings
from streams.secrets import read_secret


def _option(name: str, text: str, **more: Any) -> Any:
    variable = f"FLEETWEAR_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, help=text, rich_help_panel="Kafka", **more)


def _settings(
    broker: Annotated[str, _option("broker", "Several take commas.", metavar="HOST:PORT")],
    topic_prefix: Annotated[str, _option("topic-prefix", "Goes before every topic's name.")] = "",
    partitions: Annotated[
        int | None, _option("partitions", "For new topics; 6 by default.", min=1, max=10_000)
    ] = None,
    broker_timeout: Annotated[
        float, _option("broker-timeout", "Seconds to wait for a broker that is out of reach.")
    ] = 30.0,
    security_protocol: Annotated[
        str, _option("security-protocol", ", ".join(PROTOCOLS))
    ] = "PLAINTEXT",
    sasl_mechanism: Annotated[str, _option("sasl-mechanism", ", ".join(MECHANISMS))] = "PLAIN",
    sasl_username: Annotated[
        str | None,
        _option(
            "sasl-username", "The password is read from FLEETWEAR_SASL_PASSWORD, or its _FILE."
        ),
    ] = None,
    tls_ca_file: Annotated[
        Path | None, _option("tls-ca-file", "PEM authorities to trust, in place of the system's.")
    ] = None,
    tls_cert_file: Annotated[
        Path | None, _option("tls-cert-file", "A PEM client certificate.")
    ] = None,
    tls_key_file: Annotated[Path | None, _option("tls-key-file", "Its PEM key.")] = None,
) -> KafkaSettings:
    return KafkaSettings(
        brokers=broker,
        prefix=topic_prefix,
        partitions=partitions,
        timeout_s=broker_timeout,
        security_protocol=security_protocol.upper().replace("-", "_"),
        sasl_mechanism=sasl_mechanism.upper().replace("_", "-"),
        sasl_username=sasl_username,
        sasl_password=read_secret("FLEETWEAR_SASL_PASSWORD"),
        tls_ca_file=tls_ca_file,
        tls_cert_file=tls_cert_file,
        tls_key_file=tls_key_file,
        tls_key_password=read_secret("FLEETWEAR_TLS_KEY_PASSWORD"),
    )


def with_kafka_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the Kafka options, in place of its parameter `kafka: KafkaSettings`."""
    shared = inspect.signature(_settings).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "kafka"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

    @functools.wraps(command)
    def run(**options: Any) -> None:
        kafka = _settings(**{name: options.pop(name) for name in shared})
        command(kafka=kafka, **options)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
