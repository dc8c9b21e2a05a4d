"""Which components to take on first, from a table of scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from decision.planning.rank import (
    PUBLISHED_WEIGHTS,
    SEPARATOR,
    Firmness,
    Ranked,
    rank_components,
    scored_criteria,
)
from fleetwear.workflows.plan.tables import open_table, warn_of_other_columns
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.inputs import clean_label


@dataclass(frozen=True, kw_only=True)
class RankedTable:
    components: list[Ranked]  # the best first
    criteria: list[Firmness]
    warnings: list[str]


def rank_from_table(
    file: str | Path,
    *,
    weight: Mapping[str, float] | None = None,
    weights: str | Path | None = None,
    spread: float = 0.25,
    options: ReadOptions | None = None,
) -> RankedTable:
    """`fleetwear plan rank`: rank the file's components by their weighted scores.

    `weights` is a table of criterion and weight, and `weight` adds to it or overrides it. With
    neither, the published weights hold. Raises InputError for a missing column, an unusable cell,
    or weights that do not add up.
    """
    with collect_warnings(options) as (options, warnings):
        given = {**(_read_weights(weights, options) if weights else {}), **(weight or {})}
        given = {SEPARATOR.join(map(clean_label, n.split(SEPARATOR))): w for n, w in given.items()}
        criteria = scored_criteria(given or PUBLISHED_WEIGHTS)
        short = [name.rpartition(SEPARATOR)[2] for name in criteria]
        table = open_table(file, options, ["component", *criteria, *short])
        if not given and not all(map(table.has, criteria)):
            raise InputError(f"give --weight or --weights, or the columns {', '.join(criteria)}")
        # A sub-criterion's column may leave out the parent, where no other has that name.
        columns = {
            name: own if short.count(own) == 1 and not table.has(name) else name
            for name, own in zip(criteria, short, strict=True)
        }
        scores = {name: table.amounts(column, most=10) for name, column in columns.items()}
        names = table.labels("component", unique=True)
        warn_of_other_columns(table, ["component", *columns.values()], options)
        ranking = rank_components(names, scores, given or PUBLISHED_WEIGHTS, spread)
    return RankedTable(components=ranking.components, criteria=ranking.criteria, warnings=warnings)


def _read_weights(path: str | Path, options: ReadOptions) -> dict[str, float]:
    table = open_table(path, options, ["criterion", "weight"])
    numbers = table.amounts("weight", percent=True).tolist()
    return dict(zip(table.labels("criterion", unique=True), numbers, strict=True))
