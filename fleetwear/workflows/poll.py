"""An rFMS poller, connected to its server and to Kafka."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from schemas.errors import log_warning
from schemas.model import Model
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics
from streams.poller.client import RfmsClient
from streams.poller.cursor import Cursor
from streams.poller.poller import KEPT_BY_SERVERS_S, Poller
from streams.poller.settings import POSITIONS, STATUSES, RfmsSettings


@contextmanager
def open_poller(
    model: Model,
    *,
    rfms: RfmsSettings,
    kafka: KafkaSettings,
    cursor: Path,
    since: int | None = None,
    positions: bool = True,
    warn: Callable[[str], None] = log_warning,
) -> Iterator[Poller]:
    """Yield a poller that goes on from the file `cursor`, and close its connections afterwards.

    A new cursor starts at `since`, in seconds since the epoch, or else two weeks ago. When a call
    of `poll` returns, Kafka has its records and the cursor is saved. Raises InputError for an
    unusable cursor, and ServiceError if Kafka is out of reach.
    """
    place = Cursor(cursor, rfms.base, Topics(kafka.prefix).status)
    if since is None:
        since = int(time.time()) - KEPT_BY_SERVERS_S
    elif place.positions:
        warn(f"--since is left aside, since {cursor} already has a place")
    if any(address.lower().startswith("http:") for address in (rfms.url, rfms.token_url or "")):
        warn("http:// carries credentials and positions unencrypted")
    feeds = [STATUSES, POSITIONS] if positions else [STATUSES]
    with closing(RfmsClient(rfms, warn)) as client, Sender(kafka) as sender:
        yield Poller(rfms, client, sender, place, model, feeds, since, warn)
