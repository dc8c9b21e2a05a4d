"""How to reach Kafka."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from schemas.errors import InputError

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class KafkaSettings:
    """`brokers` is HOST:PORT, or several with commas. `prefix` goes before every topic's name.

    `partitions` applies to topics that do not exist yet. `timeout_s` is how long a broker may
    stay out of reach before a command gives up. Raises InputError for settings that contradict
    each other, so that a half-configured client never connects less securely than was meant.
    """

    brokers: str
    prefix: str = ""
    partitions: int | None = None
    timeout_s: float = 30.0
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    tls_ca_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for address in self.addresses:
            match = _ADDRESS.fullmatch(address)
            if not match or not 0 < int(match[1]) < 65536:
                raise InputError(f'--broker: "{address.rpartition("@")[2]}" is not HOST:PORT')
        if not re.fullmatch(r"[A-Za-z0-9._-]{0,100}", self.prefix):
            raise InputError("--topic-prefix takes up to 100 letters, digits, '.', '_' and '-'")
        if not 0 < self.timeout_s <= 86_400:
            raise InputError("--broker-timeout must be above 0 and at most 86400 seconds")
        if self.security_protocol not in PROTOCOLS:
            raise InputError(f"--security-protocol is not one of {', '.join(PROTOCOLS)}")
        if self.sasl_mechanism not in MECHANISMS:
            raise InputError(f"--sasl-mechanism is not one of {', '.join(MECHANISMS)}")
        if self.uses_sasl and not (self.sasl_username and self.sasl_password):
            raise InputError(
                f"{self.security_protocol} needs --sasl-username, and the password in "
                "FLEETWEAR_SASL_PASSWORD or in the file that FLEETWEAR_SASL_PASSWORD_FILE names"
            )
        if self.sasl_username and not self.uses_sasl:
            raise InputError("--sasl-username needs --security-protocol SASL_SSL or SASL_PLAINTEXT")
        if (self.tls_ca_file or self.tls_cert_file) and not self.uses_tls:
            raise InputError("TLS files need --security-protocol SSL or SASL_SSL")
        if self.tls_key_file and not self.tls_cert_file:
            raise InputError("--tls-key-file needs --tls-cert-file")

    @property
    def addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    def ssl_context(self) -> ssl.SSLContext | None:
        """A context that checks the broker's certificate and name; None without TLS."""
        if not self.uses_tls:
            return None
        context = trusting(self.tls_ca_file, "--tls-ca-file")
        if self.tls_cert_file:
            try:
                # With no password at all, OpenSSL would ask for one on the terminal.
                password = self.tls_key_password or ""
                context.load_cert_chain(self.tls_cert_file, self.tls_key_file, password)
            except OSError as error:
                raise InputError(
                    f"--tls-cert-file {self.tls_cert_file}: the certificate or its key cannot be "
                    f"loaded ({error.strerror}); a locked key needs FLEETWEAR_TLS_KEY_PASSWORD"
                ) from error
        return context

    def kafka_python(self) -> dict[str, Any]:
        """Keyword arguments for any kafka-python client. Those of aiokafka have the same names."""
        arguments: dict[str, Any] = {
            "bootstrap_servers": self.addresses,
            "security_protocol": self.security_protocol,
            "ssl_context": self.ssl_context(),
        }
        if self.uses_sasl:
            arguments["sasl_mechanism"] = self.sasl_mechanism
            arguments["sasl_plain_username"] = self.sasl_username
            arguments["sasl_plain_password"] = self.sasl_password
        return arguments


def trusting(ca_file: Path | None, option: str) -> ssl.SSLContext:
    """A client context that trusts `ca_file`, or else the system's authorities."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{option} {ca_file}: no PEM certificate ({error.strerror})") from error
