"""The learned versions that all workers use. They agree on them through notes in the store."""

import logging

from decision.advice.advisor import Advisor
from decision.advice.versions import Version
from decision.ages.layout import ALWAYS, NEVER
from decision.calendar import DAY
from decision.quarters import takes_over
from streams import metrics
from streams.analysis.versions import Turn, is_learning, pins_of, turn_at, turns
from streams.engine.engine import Engine
from streams.policy_cache import cached_advisor
from streams.store import version_notes
from streams.store.catalog import Catalog
from streams.store.notes import DamagedNote
from streams.store.store import Store
from streams.store.version_notes import PRIOR, Choice, StoredVersion, line_of
from streams.worker.context import WorkerContext
from streams.worker.refitter import settled_quarter

_UNANNOUNCED_S = 60.0
_log = logging.getLogger(__name__)


def choose_learning(store: Store, learn: bool | None) -> None:
    """Turn it on or off for all workers. None leaves it as it is. Durable on return."""
    if learn is not None and learn != is_learning(store):
        version_notes.write(store.folder, Choice(learn=learn))
        store.announce()


class VersionWatcher:
    """Notices new versions, pins, and whether to learn at all, under the active model."""

    def __init__(self, context: WorkerContext) -> None:
        self._context, self._store = context, context.store
        self._prior = context.models.active.model
        self._own_line = line_of(self._prior)
        self.line: str | None = None  # None while nothing is learned
        self.made = -1  # the latest version's quarter
        self._stored: dict[int, StoredVersion] = {}  # which never change
        self._turns: list[Turn] = []
        self._known_until = NEVER
        self._advisors: dict[str, Advisor] = {}
        self._needed: set[str] = set()
        self._announced, self._due = -1, 0.0

    def poll(self, catalog: Catalog) -> bool:
        """Read the notes if there is news of them; True if the engines need `apply`.

        Raises OSError, or InputError if the choices about learning cannot be read.
        """
        now, store, line = self._context.timer.monotonic(), self._store, self._own_line
        if catalog.announced == self._announced and now < self._due:
            return False
        before, learning = (
            (self.line, self.made, self._turns, self._known_until),
            is_learning(store),
        )
        # Before the versions, which are written first.
        settled = settled_quarter(store, line) if learning else -1
        if learning or self._announced < 0:
            self._read_versions()
        found = turns(self._versions(), pins_of(store, line)) if learning else []
        self.line, self._turns, self._known_until = line if learning else None, found, NEVER
        if learning and self._context.settings.clock == "event":
            self._known_until = takes_over(max(settled, self.made) + 1)
        first = self._announced < 0
        self._announced, self._due = catalog.announced, now + _UNANNOUNCED_S
        return first or before != (self.line, self.made, self._turns, self._known_until)

    def apply(self, engine: Engine) -> None:
        if self._stored and self.line is None:  # so that what they have decided is reviewed
            engine.set_versions([self._version(Turn(ALWAYS, self._versions()[0]))])
        engine.set_versions(list(map(self._version, self._turns)), self._known_until)

    def move_on(self, earliest: int, latest: int) -> bool:
        """All is decided up to these clocks. True if advisors were let go, which needs `apply`."""
        in_force = turn_at(self._turns, latest)
        metrics.MODEL_VERSION.clear()
        metrics.MODEL_VERSION.labels(in_force.name if in_force else PRIOR).set(1)
        open_since = (earliest // DAY - self._context.settings.engine.lead_days) * DAY
        needed = [turn_at(self._turns, open_since)]
        needed += [version for since, version in self._turns if since > open_since]
        before, self._needed = self._needed, {one.name if one else PRIOR for one in needed}
        if before == self._needed:
            return False
        # Their successors hold no tables, unless late paperwork asks about an old stop.
        self._advisors = {name: one for name, one in self._advisors.items() if name in self._needed}
        return bool(self._turns)

    def _read_versions(self) -> None:
        folder, line = self._store.folder, self._own_line
        for own, quarter in version_notes.stored_quarters(folder):
            if own == line and quarter not in self._stored:
                self.made = max(self.made, quarter)
                try:
                    if version := version_notes.read_version(folder, line, quarter):
                        self._stored[quarter] = version
                except DamagedNote as error:
                    metrics.FAILURES.labels("store").inc()
                    _log.warning("a version is left out, and the former goes on. %s", error)

    def _versions(self) -> list[StoredVersion]:
        return [self._stored[quarter] for quarter in sorted(self._stored)]

    def _version(self, turn: Turn) -> Version:
        since, version = turn
        if (name := version.name if version else PRIOR) not in self._advisors:
            model = version.model if version else self._prior
            self._advisors[name] = cached_advisor(model, builder=self._context.builder)
        return Version(version.name if version else None, since, self._advisors[name])
