"""Slow work beside the feed: finding damage, compaction, retention, the fleet's gauges, refits."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

import numpy as np

from decision.advice.advisor import Advisor
from streams import metrics
from streams.analysis.drift import failure_checks
from streams.analysis.outlook import next_stop_cases
from streams.analysis.versions import version_in_force
from streams.policy_cache import cached_advisor
from streams.store.catalog import UNREADABLE, Catalog, DataFile
from streams.store.checksums import verify
from streams.store.compaction import compact, erase_positions, merge_files
from streams.store.folder import Entry
from streams.store.layout import APPENDED, KEYED, TABLES
from streams.store.losses import despite_damage
from streams.store.store import Store
from streams.store.views import OPEN_DECISIONS
from streams.worker.refitter import Refitter

_EVERY_S = 10.0
_REFIT_POLL_S = 0.5
_MOST_MEASURED = 20_000  # trucks; a larger fleet's wear is counted in a sample
_LONGEST_YIELD_S = 300.0  # to a backlog
_SWEEP_S = 3600.0
_REST = 20  # times as long as the gauges last took
_BAND_EDGES = (0.25, 0.5, 0.75)
_OPEN_ALERTS = f"""
    SELECT component, count(*) AS alerts, sum(expected_saving) AS saving
    FROM {OPEN_DECISIONS} WHERE action = 'replace' GROUP BY component
"""
_log = logging.getLogger(__name__)


class BackgroundJobs:
    """Threads of its own. A failure is logged and counted, and the job runs again later."""

    def __init__(
        self,
        store: Store,
        retention_days: int | None,
        owned: Callable[[], Sequence[int]],
        is_draining: Callable[[], bool] = bool,
    ) -> None:
        self._is_draining = is_draining
        self._store, self._retention_days, self._owned = store, retention_days, owned
        self._advisor: Advisor | None = None  # its own, because an advisor is not thread-safe
        self._gauges_due = 0.0
        self._measured: tuple[int, list[DataFile]] | None = None
        self._sweep_due = time.monotonic() + _SWEEP_S
        self._search_due = self._sweep_due if store.folder.remote else 0.0
        self._seen: dict[str, Entry] = {}
        self._disagreeing: set[str] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="background", daemon=True)
        # Apart, since advice on the event clock waits for it.
        self._refits = threading.Thread(target=self._refit, name="refit", daemon=True)

    def start(self) -> None:
        self._thread.start()
        self._refits.start()

    def stop(self) -> None:
        """Does not wait: cutting the work short loses nothing."""
        self._stopping.set()

    def _run(self) -> None:
        ran_at = time.monotonic()
        while not self._stopping.wait(_EVERY_S):
            if self._is_draining() and time.monotonic() - ran_at < _LONGEST_YIELD_S:
                continue
            ran_at = time.monotonic()
            for work in (self._find_damage, self._compact, self._measure_fleet):
                try:
                    work()
                except Exception as error:
                    metrics.FAILURES.labels("upkeep").inc()
                    _log.warning("a background job failed, and will be tried again: %s", error)

    def _refit(self) -> None:
        refitter = Refitter(self._store, self._owned, time)
        while not self._stopping.wait(_REFIT_POLL_S):
            refitter.step()

    def _compact(self) -> None:
        store, owned = self._store, self._owned()
        if owned and time.monotonic() >= self._sweep_due:
            self._sweep_due = time.monotonic() + _SWEEP_S
            compact(store, owned[0])  # which also removes what dead writers have left
        for partition in owned:
            if not self._stopping.is_set():
                if self._retention_days is not None:
                    erase_positions(store, partition, self._retention_days, None)
                merge_files(store, (*APPENDED, *KEYED), partition)

    def _find_damage(self) -> None:
        """Verify the files that are gone, have the wrong size, or were touched. Few ever are."""
        log, folder = self._store.log, self._store.folder
        if not self._owned() or time.monotonic() < self._search_due:
            return
        self._search_due = time.monotonic() + folder.remote * _SWEEP_S

        def search(catalog: Catalog) -> None:
            found = {entry.path: entry for table in TABLES for entry in folder.entries(table)}
            for path, file in catalog.listed.items():
                entry = found.get(path)
                changed = entry is None or entry != self._seen.get(path, entry)
                if changed or file.crc == UNREADABLE or (entry and entry.size != file.size):
                    verify(folder, file)
            self._seen = found

        despite_damage(log, lambda: log.reading(search))

    def _measure_fleet(self) -> None:
        if 0 not in self._owned():
            for gauge in metrics.OF_THE_FLEET:
                gauge.clear()
            self._gauges_due, self._measured = 0.0, None
        elif (started := time.monotonic()) >= self._gauges_due and not self._stopping.is_set():
            catalog = self._store.log.last_read
            files = catalog.files("trucks") + catalog.files("decisions")
            if (catalog.announced, files) != self._measured:
                despite_damage(self._store.log, self._count_failures)
                despite_damage(self._store.log, self._set_gauges)
                self._measured = catalog.announced, files
                self._gauges_due = started + min(_REST * (time.monotonic() - started), 3600)

    def _count_failures(self) -> None:
        checks = failure_checks(self._store)
        for gauge in (metrics.FAILURES_SEEN, metrics.FAILURES_EXPECTED, metrics.DISAGREES):
            gauge.clear()
        for check in checks:
            metrics.FAILURES_SEEN.labels(check.component).set(check.seen)
            metrics.FAILURES_EXPECTED.labels(check.component).set(check.expected)
            metrics.DISAGREES.labels(check.component).set(check.disagree)
            if check.disagree and check.component not in self._disagreeing:
                _log.warning("%s", check.sentence)
        self._disagreeing = {check.component for check in checks if check.disagree}

    def _set_gauges(self) -> None:
        _, model = version_in_force(self._store)
        if self._advisor is None or self._advisor.model != model:
            self._advisor = cached_advisor(model)
            for gauge in (metrics.OPEN_ALERTS, metrics.EXPECTED_SAVING, metrics.WEAR):
                gauge.clear()
        from streams.store.sql import query  # loads DuckDB

        alerts = query(self._store.log, _OPEN_ALERTS, (), None, memory_limit="384MB", threads="1")
        found = {row["component"]: row for row in alerts.to_pylist()}
        for name in model.components:
            metrics.OPEN_ALERTS.labels(name).set(found.get(name, {}).get("alerts", 0))
            metrics.EXPECTED_SAVING.labels(name).set(found.get(name, {}).get("saving", 0))
        trucks = sum(file.rows for file in self._store.log.last_read.files("trucks"))
        one_in, vins = math.ceil(trucks / _MOST_MEASURED) or 1, None
        if one_in > 1:
            sample = self._store.query("SELECT vin FROM trucks WHERE hash(vin) % ? = 0", [one_in])
            vins = sample["vin"].to_pylist()
        for name in model.components:
            advice = self._advisor.advise(name, next_stop_cases(self._store, model, name, vins)[1])
            with np.errstate(all="ignore"):
                bands = np.digitize(advice.age / advice.threshold, _BAND_EDGES)
            bands[advice.age >= advice.threshold] = metrics.BANDS.index("100%+")
            bands[~np.isfinite(advice.threshold)] = metrics.BANDS.index("no threshold")
            for index, band in enumerate(metrics.BANDS):
                metrics.WEAR.labels(name, band).set(one_in * int((bands == index).sum()))
