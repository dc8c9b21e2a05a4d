"""Opening kafka-python clients, and saying plainly why Kafka cannot be used."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kafka import errors

from schemas.errors import ServiceError
from streams.kafka.settings import KafkaSettings

_TIMEOUTS = (errors.KafkaTimeoutError, errors.RequestTimedOutError)


class _LastFailure(logging.Handler):
    """kafka-python raises a bare timeout, and only logs why each connection failed."""

    cause = ""

    def emit(self, record: logging.LogRecord) -> None:
        for argument in record.args if isinstance(record.args, tuple) else ():
            # The last attempt is cut short by the deadline, which says nothing new.
            if isinstance(argument, Exception) and not isinstance(argument, _TIMEOUTS):
                self.cause = str(argument)


@contextmanager
def kafka_errors(settings: KafkaSettings) -> Iterator[None]:
    """Turn kafka-python's errors into a ServiceError that names the broker and the cause."""
    failure = _LastFailure(logging.WARNING)
    logger = logging.getLogger("kafka.net.manager")
    logger.addHandler(failure)
    try:
        yield
    except errors.KafkaError as error:
        cause = _explain(error, failure.cause, settings)
        raise ServiceError(f"Kafka at {settings.brokers}: {cause}") from error
    finally:
        logger.removeHandler(failure)


def open_client(kind: Callable[..., Any], settings: KafkaSettings, **options: Any) -> Any:
    """A connected producer, consumer or admin client. Blocks; raises ServiceError."""
    with kafka_errors(settings):
        return kind(
            **settings.kafka_python(),
            client_id="fleetwear",
            bootstrap_timeout_ms=round(settings.timeout_s * 1000),
            reconnect_backoff_max_ms=1000,
            **options,
        )


def _explain(error: Exception, logged: str, settings: KafkaSettings) -> str:
    if isinstance(error, errors.SaslAuthenticationFailedError) or "SaslAuthentication" in logged:
        return f'the {settings.sasl_mechanism} login of "{settings.sasl_username}" was refused'
    if isinstance(error, errors.AuthorizationError):
        return f"not allowed ({error})"
    if "Unable to bootstrap" not in str(error):
        return str(error)
    if "CERTIFICATE_VERIFY_FAILED" in logged:
        return f"its certificate is not trusted; check --tls-ca-file ({logged})"
    if "disconnected" in logged or "[SSL" in logged:
        # kafka-python can lose the broker's last words, so a refused login may end up here.
        login = " with this login" if settings.uses_sasl else ""
        return f"it hung up. Does that port take {settings.security_protocol}{login}? ({logged})"
    return f"no answer within {settings.timeout_s:g} s ({logged or 'timed out'}). Is it running?"
