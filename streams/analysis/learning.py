"""Fitting a line's versions from a store, for a replay and for the workers alike."""

from collections.abc import Callable, Collection, Iterator, Mapping

import msgspec
import pyarrow as pa

from decision.calendar import time_of
from decision.fitting.fleet_lives import FleetLives, Stretches
from decision.fitting.learning import Evidence, Learned, check_failures, learn
from decision.quarters import quarter_of, quarter_start, takes_over
from schemas.model import Model
from schemas.model_file import dump_model
from streams.analysis.drift import forestalled, lack_kinds
from streams.store.catalog import Files
from streams.store.folder import Folder
from streams.store.version_notes import StoredVersion, line_of, version_name


def first_quarter(files: Files) -> int | None:
    """None before it can have a version: that needs a record, and a replacement.

    A fleet that has reported none may well have failures, and would teach that parts never fail.
    """
    firsts = [[file.first or 0 for file in files(table)] for table in ("records", "lives")]
    return quarter_of(max(map(min, firsts))) + 1 if all(firsts) else None


def fit_versions(
    folder: Folder,
    files: Files,
    prior: Model,
    latest: StoredVersion | None,
    last: int,
    on_failure: Callable[[str], None],
    vins: Collection[str] | None = None,
) -> Iterator[StoredVersion]:
    """The versions after `latest`, up to the quarter `last`, from `vins` or all. Stores nothing.

    A quarter whose fit fails gets no version, and `on_failure` a sentence. Raises OSError.
    """
    first = first_quarter(files)
    if first is None or not (quarters := range(max(first, _after(latest)), last + 1)):
        return
    from streams.analysis.past_lives import reading_past  # loads DuckDB

    line = line_of(prior)
    with reading_past(folder, files, prior, quarters, vins) as past:
        for quarter in quarters:
            lives, name = past.at(quarter), version_name(line, quarter)
            kinds = {component: past.kinds(component) for component in lives}
            if not any(len(lives[one].ending) and len(kinds[one]) for one in lives):
                continue
            previous, stretches = latest.model if latest else prior, past.stretches()
            try:
                learned = learn_guarded(prior, previous, lives, kinds, stretches)
                version = StoredVersion(
                    name=name,
                    line=line,
                    quarter=quarter,
                    evidence_until=time_of(quarter_start(quarter)),
                    since=time_of(takes_over(quarter)),
                    evidence=msgspec.to_builtins(learned.evidence),
                    toml=dump_model(learned.model),
                )
                version.model  # noqa: B018 - one that does not read back would stop every worker
            except Exception as error:
                on_failure(f"version {name} could not be fitted, so the former goes on: {error}")
            else:
                yield (latest := version)


def learn_guarded(
    prior: Model,
    previous: Model,
    lives: Mapping[str, FleetLives],
    kinds: Mapping[str, pa.ChunkedArray],
    stretches: Mapping[str, Stretches] | None = None,
) -> Learned:
    """A component stays as it was if its lives would teach that it lasts longer than it does."""
    left = {}
    for name, own in lives.items():
        cut = (stretches or {}).get(name)
        check = check_failures(prior, name, own, cut)
        too_few = check.seen < check.expected
        if not len(kinds[name]):
            note = "no replacement of it has been reported"
        elif too_few and lack_kinds(kinds[name]):
            note = "half of its replacements or more have no kind"
        elif too_few and cut is None and forestalled(prior.components[name], kinds[name]):
            note = "replacing on its signals may be why few have failed"
        else:
            continue
        left[name] = Evidence(
            lives=len(own.ending),
            failures=check.seen,
            expected_by_prior=check.expected,
            expected_by_previous=check_failures(previous, name, own, cut).expected,
            note=note,
        )
    taken = {name: own for name, own in lives.items() if name not in left}
    learned = learn(prior, previous, taken, stretches)
    return Learned(learned.model, learned.evidence | left)


def _after(latest: StoredVersion | None) -> int:
    return 0 if latest is None else latest.quarter + 1
