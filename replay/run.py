"""The whole pipeline with no broker: logs in, a store out.

A run is one commit, which saves the engine's state too. The next run goes on from that state if it
can, and else works everything out from the archive.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from decision.advice.advisor import check_size
from decision.ages.layout import ALWAYS, KEY_END, KEY_EPOCH
from decision.calendar import time_of
from replay.ages import RunAges
from replay.archiving import archive_logs
from replay.decisions import (
    count_decisions,
    count_open_call_ins,
    count_open_replacements,
    write_decisions,
)
from replay.earlier import StateNote, state_note
from replay.history import dropping_history, writing_history
from replay.learning import RunVersions
from replay.opening import take_store, upgraded
from replay.paperwork import RunInputs
from replay.summary import Summary as Summary
from schemas.errors import InputError, log_warning
from schemas.inputs import LedgerInput
from schemas.model import Model
from schemas.model_file import fingerprint
from schemas.outputs import Reject
from streams.analysis.drift import failure_checks
from streams.analysis.versions import is_learning, version_in_force
from streams.engine.current import Current
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from streams.engine.similar_ids import similar_ids
from streams.intake.parsed import Parsed
from streams.policy_cache import cached_advisor
from streams.store.catalog import Catalog, Change, DataFile, Loss
from streams.store.compaction import merge_files
from streams.store.layout import ARCHIVE, CURRENT, KEYED
from streams.store.log import new_id
from streams.store.losses import aside_path, despite_damage, doubt_details
from streams.store.store import Store
from streams.store.transaction import Superseded
from streams.wording import counted

Progress = Callable[[float], None]

_DERIVED = ("snapshots", "lives", "decisions")


def replay(
    batches: Iterable[Parsed],
    inputs: Sequence[LedgerInput],
    store: Store,
    model: Model,
    settings: EngineSettings | None = None,
    until: int | None = None,
    input_rejects: Sequence[Reject] = (),
    on_progress: Progress | None = None,
    inputs_skipped: Mapping[str, int] | None = None,
    *,
    rebuild: bool = False,
    learn: bool | None = None,
) -> Summary:
    """Add logs and inputs to a store, and bring its ages and decisions up to date.

    The result is that of one run over all that the store has been given, in any order. Ages are as
    of `until` (seconds since the epoch), or of the last believable record. Records after that are
    archived and wait for a later run. With `rebuild`, no saved state is used. `learn` refits the
    model each quarter; by default the store keeps its choice.

    A run that fails or is killed leaves the store as it was. Of two at once, one raises OSError.
    Damaged files are set aside, with a warning.
    """
    if until is not None and not KEY_EPOCH <= until < KEY_END:
        raise InputError(f"until: {time_of(until):%Y-%m-%d} is not between 2000 and 2058")
    check_size(model)
    summary = Summary(until=until, settings=settings or EngineSettings())
    summary.inputs_skipped = dict(inputs_skipped or {})
    with upgraded(store, batches) as batches:
        start = partial(_Run, store, model, summary, inputs, rebuild, learn, on_progress)
        run = despite_damage(store.log, start, log_warning)
        try:
            with run.work:
                run.take_in(batches, input_rejects)
                run.decide()
                catalog = run.commit()
        except (Superseded, FileNotFoundError) as error:  # a claim removes uncommitted files
            if not run.is_superseded():
                raise
            raise Superseded(
                f"another run has taken over {store.location}, so this one has stored nothing; "
                "start it again once that has ended"
            ) from error
    run.finish(catalog)
    return summary


class _Run:
    """Made with the store's state loaded, if that can be used. Raises DamagedFile."""

    def __init__(
        self,
        store: Store,
        model: Model,
        summary: Summary,
        inputs: Sequence[LedgerInput],
        rebuild: bool,
        learn: bool | None,
        on_progress: Progress | None,
    ) -> None:
        self._store, self._model, self._summary = store, model, summary
        self._on_progress = on_progress or (lambda _: None)
        self._fingerprint = fingerprint(model, summary.settings)
        self._replaced_by = int(time.time()) if summary.until is None else summary.until
        self._claims = take_store(store)
        self.work, self._began = store.begin(self._claims), store.log.last_read
        self._inputs = RunInputs(store, model, inputs)
        self._versions = RunVersions(store, model, learn)
        self._earlier = None if rebuild else state_note(store, self._began)
        self._ages = store.log.reading(self._loaded) if self._can_go_on() else self._anew()
        self._now: int | None = None
        self._current: Current | None = None
        self._added_decisions = 0

    def take_in(self, batches: Iterable[Parsed], input_rejects: Sequence[Reject]) -> None:
        """Archive the inputs and logs, and bring the ages up to all the records."""
        ages, work, summary = self._ages, self.work, self._summary
        summary.idle_inputs, summary.erased = self._inputs.idle, self._inputs.erased
        work.append_inputs(self._inputs.new)
        archive = partial(
            archive_logs, batches, input_rejects, ages.engine, work, self._began, summary
        )
        if ages.loaded or not self._began.files("records"):
            with writing_history(ages.engine, work):
                ages.engine.restate(
                    self._inputs.changes() if ages.loaded else self._inputs.everything
                )
                undated = ages.engine.undated()
                late = archive(ages.after_batch)
            if ages.may_add_a_silence(undated, late):
                self._from_archive()
            elif vins := sorted({*late, *ages.engine.needs_archive()}):
                ages.recompute(vins)
            if self._ages.loaded and self._is_behind(self._clock()):
                self._from_archive()
        else:
            with dropping_history(ages.engine):
                archive(ages.after_trial_batch)
            self._from_archive()
        self._now = self._clock()

    def decide(self) -> None:
        """Write the decisions and history up to the clock, and the tables of the present."""
        work, now = self.work, self._now
        if now is None:
            return
        reopened = self._reopen()
        if self._versions.learning:
            unchanged = self._unchanged_until()
            if self._versions.is_due(now, unchanged, self._files):
                self._ages.engine.set_versions([], known_until=ALWAYS)  # only the history
                self._advance(now)
                work.replace_current(self._ages.engine.current(now))
            if self._versions.refit(now, unchanged, self._files) and self._ages.loaded:
                self._from_archive()  # decisions have been made under other versions
                reopened = self._reopen()
            self._ages.engine.set_versions(self._versions.for_engine())
        self._advance(now)
        engine = self._ages.engine
        self._added_decisions = write_decisions(self._store, work, engine.outbox(), reopened)
        engine.mark_sent()
        self._current = engine.current(now)
        work.replace_current(self._current)

    def commit(self) -> Catalog:
        ages, work = self._ages, self.work
        # Saved ages are taken to hold every archived record.
        saves = not self._holds_back([*self._began.listed.values(), *work.added])
        if saves:
            ages.state.save(work, ages=True)
        else:
            work.discard("folded")
        anew = () if ages.loaded else (*_DERIVED, *CURRENT)
        for table in ("demand", *anew, *(() if saves and ages.loaded else KEYED)):
            work.clear(table)

        def amend(before: Catalog, change: Change) -> None:
            change.progress[0] = replace(
                ages.state.progress(before), claim=new_id(), has_state=saves, clock=self._now
            )
            if not ages.loaded and any(map(_is_derived, before.losses)):
                change.losses = [loss for loss in before.losses if not _is_derived(loss)]

        return work.commit(amend)

    def finish(self, catalog: Catalog) -> None:
        """After the commit: the summary, the notes, and tidying up."""
        store = self._store
        store.log.note_version()
        store.write_model(self._model)
        self._versions.write()
        self._sum_up()
        store.write_note("summary", self._summary)
        StateNote(
            commit=catalog.version,
            fingerprint=self._fingerprint,
            replaced_by=self._replaced_by,
            decisions=self._summary.decisions,
            decision_rows=_decision_rows(catalog),
            versions=self._versions.digest,
        ).write(store)
        with suppress(OSError):  # the run counts, and the next one tries again
            for loss in self._began.losses:
                if loss not in catalog.losses:
                    store.folder.remove(aside_path(loss.name))
            merge_files(store, (*KEYED, "inputs"))  # which later runs read

    def is_superseded(self) -> bool:
        return self._store.log.read().of(0).claim != self._claims[0]

    def _can_go_on(self) -> bool:
        earlier, catalog, summary = self._earlier, self._began, self._summary
        return not (
            earlier is None
            or earlier.fingerprint != self._fingerprint
            or earlier.versions != self._versions.digest
            or earlier.replaced_by > self._replaced_by
            or (summary.until is not None and self._is_behind(summary.until))
            or self._holds_back(catalog.listed.values())
            or any(file.commit > earlier.commit for file in catalog.files("inputs"))
            or _can_be_made_again(catalog.losses)
            or self._inputs.leaves_a_truck_unknown(summary.settings.lead_days)
        )

    def _reopen(self) -> set[str]:
        ages, engine = self._ages, self._ages.engine
        engine.set_similar_ids(similar_ids(engine.roster()))
        reopened: set[str] = set()
        while True:  # mending may find a damaged file, whose loss bears on decisions
            engine.set_losses(doubt_details(self._losses_left(), engine.vins))
            reopened.update(engine.reopen_decisions())
            if not engine.stale_count:
                return reopened
            ages.mend()

    def _advance(self, now: int) -> None:
        engine = self._ages.engine
        while True:
            with writing_history(engine, self.work):
                engine.advance(now, self._replaced_by)
            if not engine.stale_count:
                return
            self._ages.mend()

    def _unchanged_until(self) -> int:
        """The lives before this time are as the last run left them."""
        if not self._ages.loaded:
            return ALWAYS
        files = (f for f in self.work.added if f.table in ("records", "snapshots", "lives"))
        return min([self._inputs.bear_from(), *(file.first or ALWAYS for file in files)])

    def _files(self, table: str) -> list[DataFile]:
        """A table's files as they will be once this run counts."""
        kept = table in ARCHIVE or (self._ages.loaded and table not in CURRENT)
        earlier = self._store.log.last_read.files(table) if kept else []
        return [*earlier, *(file for file in self.work.added if file.table == table)]

    def _anew(self) -> RunAges:
        engine = Engine(self._model, self._summary.settings, cached_advisor(self._model))
        return RunAges(self._store, self.work, engine, self._summary.until, self._on_progress)

    def _loaded(self, catalog: Catalog) -> RunAges:
        ages = self._anew()
        ages.load(catalog)
        return ages

    def _from_archive(self) -> None:
        for table in ("snapshots", "lives", "folded"):
            self.work.discard(table)
        self._ages = self._anew()
        self._ages.engine.restate(self._inputs.everything)
        self._ages.recompute(None)

    def _clock(self) -> int | None:
        return self._ages.engine.newest if self._summary.until is None else self._summary.until

    def _is_behind(self, now: int | None) -> bool:
        return (now or ALWAYS) < (self._began.of(0).clock or ALWAYS)

    def _holds_back(self, files: Iterable[DataFile]) -> bool:
        until = self._summary.until
        return until is not None and any(
            file.table == "records" and (file.last or 0) > until for file in files
        )

    def _losses_left(self) -> list[Loss]:
        losses = self._store.log.last_read.losses
        return [loss for loss in losses if self._ages.loaded or not _is_derived(loss)]

    def _sum_up(self) -> None:
        store, summary, now, current = self._store, self._summary, self._now, self._current
        if summary.erased:
            rows = counted(summary.erased, "row")
            log_warning(f"{store.location}: left out {rows} of trucks that have been erased")
        shown = () if current is None else current.trucks["vin"].to_pylist()
        summary.unknown_vins = sorted(self._inputs.without_terms().difference(shown))
        if now is None or current is None:
            return
        summary.as_of = time_of(now)
        summary.count_trucks(current)
        summary.learning, summary.model_version = is_learning(store), version_in_force(store)[0]
        check = partial(failure_checks, store, (current.trucks, current.ages))
        summary.failures = despite_damage(store.log, check, log_warning)
        if summary.until is None:
            strays = self._ages.engine.clock.strays
            summary.strays_ahead = {day.vins[0]: time_of(day.newest) for day in strays}
        earlier = self._earlier if self._ages.loaded else None
        if earlier and (
            earlier.decision_rows != _decision_rows(self._began)  # as after an erasure
            or any(map(_is_derived, store.log.last_read.losses))
        ):
            summary.decisions = count_decisions(store)
        else:
            summary.decisions = (earlier.decisions if earlier else 0) + self._added_decisions
        lead_days = summary.settings.lead_days
        summary.open_replacements = count_open_replacements(store, now, lead_days, current.ages)
        if any(part.call_in_cost is not None for part in self._model.components.values()):
            summary.open_call_ins = count_open_call_ins(store)


def _is_derived(loss: Loss) -> bool:
    return loss.file is not None and loss.file.table in _DERIVED


def _can_be_made_again(losses: Sequence[Loss]) -> bool:
    """Not while some of the archive is lost: the saved ages still count what it held."""
    tables = {loss.file.table for loss in losses if loss.file}
    return not tables.isdisjoint(_DERIVED) and tables.isdisjoint(ARCHIVE)


def _decision_rows(catalog: Catalog) -> int:
    return sum(file.rows for file in catalog.files("decisions"))
