"""Working out trucks' ages anew from the archive."""

import logging
from collections.abc import Sequence

from streams.engine.engine import Engine
from streams.store.store import Store

_log = logging.getLogger(__name__)


def refold(engine: Engine, store: Store, vins: Sequence[str], partition: int | None = None) -> None:
    """Refold these trucks. Every record that the engine has taken must be in the archive."""
    if vins and (shortened := engine.refold(vins, store.read_records(vins, partition))):
        _log.warning(
            "the archive in %s lacks the oldest records of %d trucks, such as %r; "
            "their ages now rest on the contract for that time",
            store.location,
            len(shortened),
            shortened[0],
        )
