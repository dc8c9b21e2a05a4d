"""A replay from files to a store: the set-up that every caller shares."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from decision.calendar import seconds_of
from replay.earlier import last_model, last_run
from replay.inputs import Inputs
from replay.readers.logs import Logs
from replay.readers.options import ReadOptions
from replay.run import Progress, replay
from replay.summary import Summary
from schemas.model import Model
from streams.intake.parsed import Parsed
from streams.store.store import Store


class Replayed(NamedTuple):
    """A finished run. Call `logs.check_usable` once the summary has been shown."""

    summary: Summary
    store: Store
    logs: Logs


def replay_logs(
    *logs: str | Path,
    out: str | Path,
    contracts: str | Path | None = None,
    stops: str | Path | None = None,
    replacements: str | Path | None = None,
    trucks: str | Path | None = None,
    model: Model | None = None,
    options: ReadOptions | None = None,
    until: datetime | None = None,
    lateness_days: int | None = None,
    lead_days: int | None = None,
    on_progress: Progress | None = None,
    learn: bool | None = None,
) -> Summary:
    """Add files, folders or patterns to the store `out`, and bring it up to date.

    The model, lateness, lead and `learn` default to the store's own; for a new store, to the
    built-in model, 14 days and no learning. `on_progress` gets numbers of records done. On return
    the store has the records, ages and decisions. Raises InputError for unusable input, and leaves
    the store as it was. The exception is a log of mostly bad rows with some good ones: the store
    then has both.
    """
    paths = [None if p is None else Path(p) for p in (contracts, stops, replacements, trucks)]
    replayed = replay_inputs(
        Inputs(
            list(map(Path, logs)), paths[0], paths[1], paths[2], options or ReadOptions(), paths[3]
        ),
        out,
        model=model,
        until=None if until is None else seconds_of(until),
        lateness_days=lateness_days,
        lead_days=lead_days,
        on_progress=on_progress,
        learn=learn,
    )
    replayed.logs.check_usable()
    return replayed.summary


def replay_inputs(
    inputs: Inputs,
    out: str | Path,
    *,
    model: Model | None,
    until: int | None,
    lateness_days: int | None,
    lead_days: int | None,
    on_progress: Progress | None,
    learn: bool | None = None,
) -> Replayed:
    """As `replay_logs`, but a file of mostly bad rows is left for the caller to raise.

    `until` is in seconds since the epoch.
    """
    model, settings = model or last_model(out), last_run(out).settings
    if lateness_days is not None:
        settings = replace(settings, lateness_days=lateness_days)
    if lead_days is not None:
        settings = replace(settings, lead_days=lead_days)
    read, logs = inputs.read_fleet_inputs(model), inputs.read_logs(model, until)
    with Store.tentative(out, "replay") as store:
        summary = replay(
            _unless_useless(logs),
            [*read.items, *read.refusals],
            store,
            model,
            settings,
            until,
            read.rejects,
            on_progress,
            read.skipped,
            learn=learn,
        )
    return Replayed(summary, store, logs)


def _unless_useless(logs: Logs) -> Iterator[Parsed]:
    """Raises InputError at the end if not one row could be used, so that nothing is stored."""
    useful = False
    for parsed in logs:
        useful |= parsed.records.num_rows > 0
        yield parsed
    if not useful:
        logs.check_usable()
