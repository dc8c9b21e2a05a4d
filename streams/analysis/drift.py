"""Whether the failures that a store has seen agree with those that its model expects."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from schemas.model import Component, Model
from streams.analysis.versions import is_learning, pinned, stored_versions, version_in_force
from streams.analysis.watched_lives import AGE_COLUMNS, TRUCK_COLUMNS, finished_lives, watched_lives
from streams.store.store import Store
from streams.wording import counted, figure, words

_UNREPORTED = "Send the workshops' replacements, with --replacements or on their topic"
_REFIT = "Give --learn, or refit the model with `fleetwear fit`"
_LEARNING = "Learning moves the model toward them each quarter"
_SIGNALS = (
    "Learning has fitted its life, but leaves its signals as you gave them. Refit those with "
    "`fleetwear fit`"
)


class ComponentFailures(Struct, frozen=True):
    """Over all the time for which its parts were watched. `sentence` says it in plain words.

    `disagree` calls for a warning, and is false if learning or the signals explain the gap.
    """

    component: str
    seen: int
    expected: float
    disagree: bool
    sentence: str


def failure_checks(
    store: Store, tables: tuple[pa.Table, pa.Table] | None = None
) -> list[ComponentFailures]:
    """For each component with a hazard that some truck has, under the version in force.

    Reads `trucks` and `ages`, unless given as `tables`, and `lives`. It loads no DuckDB.
    """
    trucks, ages = tables or (
        store.read_columns("trucks", TRUCK_COLUMNS),
        store.read_columns("ages", AGE_COLUMNS),
    )
    if not ages.num_rows:
        return []
    from decision.fitting.learning import check_failures

    (version, model), finished = version_in_force(store), finished_lives(store)
    pin, checks = pinned(store), []
    learning = is_learning(store) and not pin
    for name in _with_a_hazard(model, pc.unique(ages["component"]).to_pylist()):
        check = check_failures(model, name, watched_lives(model, name, trucks, ages, finished))
        sentence = (
            f"{words(name)}: {counted(check.seen, 'failure')} seen, where "
            f"{f'version {version}' if version else 'the model'} expects {figure(check.expected)}."
        )
        kinds = finished.filter(pc.equal(finished["component"], name))["kind"]
        more, disagree = check.seen > check.expected, False
        if check.disagree and not more and forestalled(model.components[name], kinds):
            sentence += " Replacing parts on their signals prevents some of those."
        elif check.disagree and learning and (more or not lack_kinds(kinds)):
            disagree = bool(model.components[name].signals) and _has_arrived(store, version, name)
            sentence += f" {_SIGNALS if disagree else _LEARNING}."
        elif disagree := check.disagree:
            sentence += f" {_remedy(more, kinds, pin)}."
        checks.append(ComponentFailures(name, check.seen, check.expected, disagree, sentence))
    return checks


def lack_kinds(kinds: pa.ChunkedArray) -> bool:
    """Whether these replacements say too little about which were failures."""
    return bool(2 * kinds.null_count >= len(kinds))


def forestalled(part: Component, kinds: pa.ChunkedArray) -> bool:
    """Whether enough parts may have come off on a signal to explain a lack of failures.

    Without the bands that they were in, the failures expected are those of parts left on.
    """
    planned, failed = (
        pc.sum(pc.equal(kinds, k)).as_py() or 0 for k in ("preventive", "corrective")
    )
    return bool(part.signals) and bool(10 * planned > failed)


def _has_arrived(store: Store, version: str | None, component: str) -> bool:
    """Whether this version has the component's posterior mode."""
    found = (
        one.evidence.get(component, {}) for one in stored_versions(store) if one.name == version
    )
    return any(own.get("posterior") and not own.get("held_back") for own in found)


def _with_a_hazard(model: Model, fitted: Sequence[str]) -> list[str]:
    return [name for name, part in model.components.items() if name in fitted and part.hazards()]


def _remedy(more: bool, kinds: pa.ChunkedArray, pin: str | None) -> str:
    if not len(kinds):
        return (
            "No replacement of it has been reported at all, so unreported failures are the likely "
            f"cause. {_UNREPORTED}"
        )
    refit = "End the pin with `fleetwear versions --unpin`" if pin else _REFIT
    if more:
        return f"Parts fail sooner than assumed, so advice to replace comes too late. {refit}"
    if lack_kinds(kinds):
        return "Many replacements have no kind, and only corrective ones count. Give their kind"
    return (
        "Either failures go unreported, or parts last longer than assumed and are replaced too "
        f"soon. If all are reported: {refit[0].lower()}{refit[1:]}"
    )
