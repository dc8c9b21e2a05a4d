"""A run's learned versions: those of the store that still hold, and those that it fits."""

from functools import partial

from decision.advice.advisor import Advisor
from decision.advice.cases import Advice, Cases
from decision.advice.versions import Version
from decision.quarters import last_due, quarter_of
from schemas.errors import log_warning
from schemas.model import Model
from schemas.model_file import fingerprint
from streams.analysis.versions import is_learning, pins_of, stored_versions, turns
from streams.policy_cache import cached_advisor
from streams.store import version_notes
from streams.store.catalog import Files
from streams.store.losses import despite_damage
from streams.store.store import Store
from streams.store.version_notes import Choice, StoredVersion, line_of


class _PastAdvisor(Advisor):
    """Keeps its tables only on disk, since years of versions might not fit in memory together."""

    def advise(self, component_name: str, cases: Cases) -> Advice:
        return cached_advisor(self.model).advise(component_name, cases)


class RunVersions:
    """In a replayed store, versions follow from the data as decisions do. Only `write` stores.

    `unchanged` is the time up to which the lives are those that the stored versions were fitted to.
    """

    def __init__(self, store: Store, prior: Model, learn: bool | None) -> None:
        self._store, self._prior = store, prior
        self._was_learning = is_learning(store)
        self.learning = self._was_learning if learn is None else learn
        self._line = line_of(prior) if self.learning else ""
        self._stored = stored_versions(store, self._line) if self.learning else []
        self._pins = pins_of(store, self._line) if self.learning else []
        self._versions = self._stored

    @property
    def digest(self) -> str:
        """Changes with anything here that bears on a decision."""
        models = [(version.name, version.toml) for version in self._versions]
        return fingerprint(models, self._pins) if self.learning else ""

    def is_due(self, now: int, unchanged: int, files: Files) -> bool:
        """Whether `refit` may have any to fit. It then needs the history and tables up to now."""
        if kept := self._kept(now, unchanged):
            return kept[-1].quarter < last_due(now)
        return any(quarter_of(file.first or 0) < last_due(now) for file in files("records"))

    def refit(self, now: int, unchanged: int, files: Files) -> bool:
        """True if any version differs that may have made decisions in an earlier run."""
        from streams.analysis.learning import fit_versions

        kept, store = self._kept(now, unchanged), self._store
        latest = kept[-1] if kept else None
        fit = partial(fit_versions, store.folder, files, self._prior, latest, last_due(now))
        fitted = despite_damage(store.log, lambda: list(fit(log_warning)), log_warning)
        self._versions = [*kept, *fitted]
        clock = store.log.last_read.of(0).clock or 0
        old, new = (
            [
                (since, version and (version.name, version.toml))
                for since, version in turns(versions, self._pins)
                if since <= clock
            ]
            for versions in (self._stored, self._versions)
        )
        return old != new

    def for_engine(self) -> list[Version]:
        versions, found = [], turns(self._versions, self._pins)
        for since, version in found:
            name, model = (version.name, version.model) if version else (None, self._prior)
            advisor = cached_advisor(model) if since == found[-1].since else _PastAdvisor(model)
            versions.append(Version(name, since, advisor))
        return versions

    def write(self) -> None:
        folder = self._store.folder
        for version in self._versions:
            if version not in self._stored:
                version_notes.write_version(folder, version)
        for quarter in {v.quarter for v in self._stored} - {v.quarter for v in self._versions}:
            version_notes.remove_version(folder, self._line, quarter)
        if self.learning != self._was_learning:
            version_notes.write(folder, Choice(learn=self.learning))

    def _kept(self, now: int, unchanged: int) -> list[StoredVersion]:
        last = min(quarter_of(min(max(unchanged, 0), now)), last_due(now))
        return [version for version in self._stored if version.quarter <= last]
