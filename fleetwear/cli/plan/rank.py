"""`fleetwear plan rank`: which components to take on first."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, PlotFile
from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.cli.parameters import named_numbers
from replay.readers.options import ReadOptions

if TYPE_CHECKING:
    from fleetwear.workflows.plan.rank import RankedTable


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
    from fleetwear.plots.rank import plot_ranking
    from fleetwear.workflows.plan.rank import rank_from_table

    given = named_numbers("--weight", weight or ())
    ranking = rank_from_table(file, weight=given, weights=weights, spread=spread, options=options)
    if plot:
        plot_ranking(ranking, plot, warn)
    if json:
        components = [entry._asdict() for entry in ranking.components]
        criteria = [entry._asdict() for entry in ranking.criteria]
        print_json({"components": components, "criteria": criteria})
    else:
        _show(ranking, spread)


def _show(ranking: "RankedTable", spread: float) -> None:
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
