"""Runs real engines over the judged units' records, and finds each life's first advice."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.advice.advisor import Advisor
from decision.advice.versions import Version
from decision.calendar import DAY, day_of, seconds_of
from decision.paperwork import Paperwork
from replay.backtest.held_out.foresight import inputs_of
from replay.backtest.held_out.lives import FirstAdvice, Lives
from replay.history import drop_folded, dropping_history
from schemas.outputs import Decision
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from streams.store.store import Store

_UNITS_AT_ONCE = 512
_LEAP_S = 500 * DAY  # shorter leaps cost more reviews, and longer ones more needless decisions


class Policy(NamedTuple):
    """What an engine advises by. Its model has the judged component alone."""

    advisor: Advisor
    versions: Sequence[Version] = ()


def first_advice(
    store: Store,
    settings: EngineSettings,
    papers: Mapping[str, Paperwork],
    lives: Lives,
    policies: Sequence[Policy],
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[FirstAdvice]:
    """Each policy's advice for these lives. `papers` has all the units, in order of VIN.

    The archive is read once, and only a few hundred units are in memory at a time.
    """
    names, units = list(papers), np.unique(lives.unit)
    found = [FirstAdvice.none(len(lives.unit)) for _ in policies]
    records = _Records(store.read_records(names[unit] for unit in units.tolist()))
    for first in range(0, len(units), _UNITS_AT_ONCE):
        some = units[first : first + _UNITS_AT_ONCE]
        starts, ends = (np.searchsorted(lives.unit, some, side) for side in ("left", "right"))
        rows = {names[u]: range(a, b) for u, a, b in zip(some, starts, ends, strict=True)}
        engines = [Engine(policy.advisor.model, settings, policy.advisor) for policy in policies]
        for engine, policy in zip(engines, policies, strict=True):
            engine.set_versions(policy.versions)
            engine.restate(item for vin in rows for item in inputs_of(papers[vin]))
        for batch in records.up_to(names[some[-1]]):
            for engine in engines:
                with dropping_history(engine):
                    engine.recompute([], [batch])
                drop_folded(engine)
        for engine, advice in zip(engines, found, strict=True):
            _follow(engine, lives, rows, advice)
            on_progress(len(some) / len(units) / len(policies))
    return found


def _follow(engine: Engine, lives: Lives, rows: Mapping[str, range], advice: FirstAdvice) -> None:
    """Move the clock until every life has ended, really or by advice.

    The clock leaps, and each decision still rests only on what came before its own time.
    """
    waiting, standing = dict(rows), dict[str, Decision]()
    now = min(int(lives.began[own.start]) for own in rows.values())
    while waiting:
        now += _LEAP_S
        for decision in _decided(engine, now):
            if decision.action == "call_in":
                _note(advice, lives, rows[decision.vin], seconds_of(decision.decided_at), True)
            elif decision.action == "replace" and decision.basis == "telemetry":
                standing[decision.id] = decision
            else:
                standing.pop(decision.id, None)
        for decision in list(standing.values()):
            if (time := day_of(decision.stop_date) * DAY) <= now:
                _note(advice, lives, rows[standing.pop(decision.id).vin], time, False)
        over = np.minimum(advice.time, lives.ended) <= now
        done = [vin for vin, own in waiting.items() if over[own.start : own.stop].all()]
        engine.erase(done)
        for vin in done:
            del waiting[vin]


def _decided(engine: Engine, now: int) -> list[Decision]:
    with dropping_history(engine):
        engine.decide(now)
    if stale := engine.stale():
        raise RuntimeError(f"the engine wants the archive of {stale[0]} again")
    decisions = [entry.decision for entry in engine.iter_outbox()]
    engine.mark_sent()
    return decisions


def _note(advice: FirstAdvice, lives: Lives, rows: range, time: int, call_in: bool) -> None:
    for row in rows:
        if lives.began[row] < time <= min(lives.ended[row], advice.time[row] - 1):
            advice.time[row], advice.call_in[row] = time, call_in


class _Records:
    """Batches in order of VIN, taken a range of VINs at a time."""

    def __init__(self, batches: Iterable[pa.RecordBatch]) -> None:
        self._batches = iter(batches)
        self._rest: pa.RecordBatch | None = None

    def up_to(self, vin: str) -> Iterator[pa.RecordBatch]:
        while (batch := self._rest or next(self._batches, None)) is not None:
            count = pc.sum(pc.less_equal(batch["vin"], vin), min_count=0).as_py()
            self._rest = batch.slice(count)
            yield batch.slice(0, count)
            if self._rest.num_rows:
                return
