"""The fleet as one self-contained HTML page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from fleetwear.report import fleet_map, work
from fleetwear.report.quality import quality_of
from fleetwear.report.source import Source
from fleetwear.report.standing import next_stops, open_call_ins, open_decisions
from fleetwear.report.wear import progress, saving_to_end, wear_of
from schemas.errors import InputError
from streams import wording
from streams.analysis.drift import failure_checks
from streams.analysis.versions import pinned
from streams.policy_cache import cached_advisor
from streams.store.store import Store

MOST_ROWS = 500

_REGION_COLOURS = ("#f2dfb4", "#e9e3c6", "#dfe6d6", "#cde0e0", "#b7d4ea")  # from dry to wet


class Headline(NamedTuple):
    """The figures at the top of the page."""

    trucks: int
    open_replacements: int
    expected_saving: float  # of those replacements, against waiting
    likely_replacements: int  # at next stops that are not yet decided
    saving_to_contract_end: float  # of the optimal rule, against running to failure
    simulated: bool
    trucks_in_doubt: int = 0
    open_call_ins: int = 0
    model_warnings: tuple[str, ...] = ()  # where the fleet's failures disagree with the model


def write_report(
    store: Store,
    path: Path,
    dealer: str | None = None,
    most_rows: int = MOST_ROWS,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Headline:
    """Write the page, for the fleet or for one dealer's trucks. No list passes `most_rows`.

    `on_progress` gets shares of the work. Raises InputError for an unknown dealer.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file, such as {path / 'report.html'}")
    if blocking := next((parent for parent in path.parents if parent.is_file()), None):
        raise InputError(f"{path} cannot be written: {blocking} is not a folder")
    source = Source(store, dealer)
    model, advisor = source.model, cached_advisor(source.model)
    decided = open_decisions(source)
    wears, likely, saving = [], [], 0.0
    called, checks = open_call_ins(source), failure_checks(store) if source.trucks else []
    for name, ahead in next_stops(source, advisor, decided).items() if source.trucks else ():
        wears.append(wear_of(source, name, ahead.standings))
        likely += [s for s in ahead.standings if not s.decided and s.action == "replace"]
        saving += saving_to_end(source, name, ahead)
        on_progress(0.5 / len(model.components))
    due = [standing for standing in decided if standing.action == "replace"]
    due_saving = sum(standing.expected_saving for standing in due)
    headline = Headline(
        len(source.trucks),
        len(due),
        due_saving,
        len(likely),
        saving,
        source.simulated,
        len(source.doubts),
        len(called),
        tuple(check.sentence for check in checks if check.disagree),
    )
    demands = work.demands(source, advisor)
    on_progress(0.4)
    page = _environment(source).get_template("report.html")
    html = page.render(
        source=source,
        headline=headline,
        most_rows=most_rows,
        called=called,
        due=work.work_lists(due, most_rows),
        decided_to_wait=len(decided) - len(due),
        withdrawn=[standing for standing in decided if standing.withdrawn],
        likely=work.work_lists(likely, most_rows),
        wears=wears,
        optimal=[name for name, part in model.components.items() if part.rule == "optimal"],
        demands=demands,
        service_level=work.SERVICE_LEVEL,
        map=fleet_map.fleet_map(source),
        map_size=(fleet_map.WIDTH, fleet_map.HEIGHT),
        region_shares=fleet_map.region_shares(source),
        region_colours=_region_colours(source),
        quality=quality_of(source),
        policy_version=advisor.version,
        checks=checks,
        by_other_versions=sum(one.model_version != source.model_version for one in decided),
        pinned=pinned(store) if source.trucks else None,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(html, encoding="utf-8")
    on_progress(0.1)
    return headline


def _environment(source: Source) -> Environment:
    environment = Environment(
        loader=PackageLoader("fleetwear.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "words": wording.words,
        "figure": wording.figure,
        "percent": wording.percent,
        "counted": wording.counted,
        "times": wording.times,
        "month": wording.month,
        "day": wording.day,
        "money": partial(wording.money, currency=source.model.currency),
        "progress": partial(progress, source),
        "thousands": "{:,.0f}".format,
    }
    return environment


def _region_colours(source: Source) -> dict[str, str]:
    regions = source.model.regions
    ranked = sorted(regions, key=lambda name: regions[name].mean)
    step = (len(_REGION_COLOURS) - 1) / max(len(ranked) - 1, 1)
    return {name: _REGION_COLOURS[round(rank * step)] for rank, name in enumerate(ranked)}
