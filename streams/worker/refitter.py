"""Fits each quarter's version beside the feed, once every partition's history is ready for it."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial

from decision.quarters import quarter_name
from streams import metrics
from streams.analysis.learning import first_quarter, fit_versions
from streams.analysis.versions import stored_versions
from streams.store import version_notes
from streams.store.catalog import Catalog
from streams.store.losses import despite_damage
from streams.store.notes import DamagedNote
from streams.store.store import Store
from streams.store.version_notes import Settled, line_of
from streams.worker.refit_readiness import Ready
from streams.worker.timer import Timer

_TRIES = 3  # after which the event clock waits no longer
_RETRY_S, _LATER_S = 2.0, 600.0
_log = logging.getLogger(__name__)


def settled_quarter(store: Store, line: str) -> int:
    """The line will get no more versions up to this quarter, as far as anyone need wait."""
    try:
        settled = version_notes.read(store.folder, Settled)
    except DamagedNote:  # the next refit writes it anew
        return -1
    return settled.quarter if settled.line == line else -1


class Refitter:
    """The owner of partition 0 does the work. Two at once would store the same versions, once."""

    def __init__(self, store: Store, owned: Callable[[], Sequence[int]], timer: Timer) -> None:
        self._store, self._owned, self._timer = store, owned, timer
        self._tried: object = None
        self._failures, self._due = 0, 0.0

    def step(self) -> None:
        """Blocks during a refit, and otherwise does no I/O. A failure is logged and counted."""
        catalog = self._store.log.last_read
        if 0 not in self._owned() or not (ready := _ready(catalog)):
            return
        # History that comes later can let a line begin. A new claim may be of a restored store.
        task = (ready, first_quarter(catalog.files), catalog.of(0).claim)
        if task == self._tried and self._timer.monotonic() < self._due:
            return
        self._tried, self._due = task, self._timer.monotonic() + _RETRY_S
        try:
            log = self._store.log
            if self._failures >= _TRIES:
                self._settle(*ready, news=False)
            if despite_damage(log, partial(log.reading, partial(self._refit, ready))):
                self._failures, self._due = 0, math.inf
        except Exception as error:
            self._failures += 1
            self._due = self._timer.monotonic() + (
                _LATER_S if self._failures > _TRIES else _RETRY_S
            )
            _count(
                f"the refit for {quarter_name(ready[1])} failed, and will be tried again: {error}"
            )

    def _refit(self, ready: tuple[str, int], catalog: Catalog) -> bool:
        store, (line, quarter) = self._store, ready
        if _ready(catalog) != ready or line_of(prior := store.read_model()) != line:
            return False
        latest, news = next(reversed(stored_versions(store, line)), None), False
        for version in fit_versions(store.folder, catalog.files, prior, latest, quarter, _count):
            if version_notes.create_version(store.folder, version) != version:
                return False  # another worker's counts, and the next must start from that
            _log.info(
                "version %s is fitted, and decides from %s", version.name, version.since.date()
            )
            news = True
        self._settle(line, quarter, news)
        return True

    def _settle(self, line: str, quarter: int, news: bool) -> None:
        if settled_quarter(self._store, line) < quarter:
            version_notes.write(self._store.folder, Settled(line=line, quarter=quarter))
        elif not news:
            return
        self._store.announce()


def _ready(catalog: Catalog) -> Ready:
    each = [catalog.of(number).ready for number in range(catalog.partitions)]
    known = [own for own in each if own]
    return min(known) if len(known) == len(each) and len(dict(known)) == 1 else None


def _count(failure: str) -> None:
    metrics.FAILURES.labels("refit").inc()
    _log.warning("%s", failure)
