"""`fleetwear plan rank`: which components to take on first."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.cli.plan import cells
from fleetwear.cli.plan.parameters import named_numbers
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.planning.rank import Ranking

_MOST_BARS = 40


@with_reading_flags
def command(
    file: Annotated[
        Path, typer.Argument(help="A column `component`, and scores from 0 to 10 by criterion.")
    ],
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=W", help="A criterion's weight; PARENT/NAME for one within."),
    ] = None,
    weights: Annotated[Path | None, typer.Option(help="A table of criterion and weight.")] = None,
    spread: Annotated[
        float, typer.Option(help="How far, as a share of itself, each weight is moved.")
    ] = 0.25,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Rank components by weighted scores, and show how firmly the order holds."""
    from decision.planning.rank import (
        PUBLISHED_WEIGHTS,
        SEPARATOR,
        rank_components,
        scored_criteria,
    )
    from schemas.inputs import clean_label

    given = _read_weights(weights, options) if weights else {}
    given |= named_numbers("--weight", weight or ())
    given = {SEPARATOR.join(map(clean_label, n.split(SEPARATOR))): w for n, w in given.items()}
    criteria = scored_criteria(given or PUBLISHED_WEIGHTS)
    short = [name.rpartition(SEPARATOR)[2] for name in criteria]
    table = cells.open_table(file, options, ["component", *criteria, *short])
    if not given and not all(map(table.has, criteria)):
        raise InputError(f"give --weight or --weights, or the columns {', '.join(criteria)}")
    # A sub-criterion's column may leave out the parent, where no other has that name.
    columns = {
        name: own if short.count(own) == 1 and not table.has(name) else name
        for name, own in zip(criteria, short, strict=True)
    }
    scores = {name: cells.amounts(table, column, most=10) for name, column in columns.items()}
    names = cells.labels(table, "component", unique=True)
    cells.warn_of_other_columns(table, ["component", *columns.values()])
    ranking = rank_components(names, scores, given or PUBLISHED_WEIGHTS, spread)
    if plot:
        _draw(plot, ranking)
    if json:
        print_json({key: [e._asdict() for e in own] for key, own in ranking._asdict().items()})
    else:
        _show(ranking, spread)


def _read_weights(path: Path, options: ReadOptions) -> dict[str, float]:
    table = cells.open_table(path, options, ["criterion", "weight"])
    numbers = cells.amounts(table, "weight", percent=True).tolist()
    return dict(zip(cells.labels(table, "criterion", unique=True), numbers, strict=True))


def _show(ranking: "Ranking", spread: float) -> None:
    def span(ends: tuple[float, float]) -> str:
        return f"{ends[0]:.1%} to {ends[1]:.1%}"

    criteria = [entry.criterion for entry in ranking.criteria]
    print_table(
        ["rank", "component", "total", *criteria, "first in", "ranks"],
        (
            [
                *(e.rank, e.component, f"{e.total:.2f}"),
                *(f"{score:.2f}" for score in e.scores.values()),
                f"{e.share_first:.0%}",
                f"{e.best_rank} to {e.worst_rank}",
            ]
            for e in ranking.components
        ),
    )
    say(f"The last two columns: when every weight moves at random by up to {spread:.0%}.\n")
    print_table(
        ["criterion", "weight", "order holds", "first holds", "first below", "first above"],
        (
            [e.criterion, f"{e.weight:.0%}", span(e.order_holds), span(e.first_holds), *e[-2:]]
            for e in ranking.criteria
        ),
    )


def _draw(path: Path, ranking: "Ranking") -> None:
    import numpy as np

    if len(ranking.components) > _MOST_BARS:
        warn(f"the plot shows the first {_MOST_BARS} of {len(ranking.components):,} components")
    shown = ranking.components[:_MOST_BARS][::-1]
    names, reached = [entry.component for entry in shown], np.zeros(len(shown))
    with figure(path, height=2.5 + 0.3 * len(shown)) as drawing:
        axes = drawing.subplots()
        for criterion, weight, *_ in ranking.criteria:
            points = np.array([weight * entry.scores[criterion] for entry in shown])
            label = f"{criterion}, {weight:.0%}"
            axes.barh(range(len(shown)), points, left=reached, tick_label=names, label=label)
            reached = reached + points
        axes.set(xlabel="weighted score", xlim=(0, 10))
        drawing.legend(loc="outside upper center", ncols=3)
