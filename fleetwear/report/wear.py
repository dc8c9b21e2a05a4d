"""Each truck's age against its threshold, for one component."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from decision.calendar import add_months
from fleetwear.report.source import Row, Source
from fleetwear.report.standing import NextStops, Standing
from replay.backtest.prediction import run_to_failure_costs

_MOST_DOTS = 1500


class TruckWear(NamedTuple):
    truck: Row
    ages: dict[str, float]  # today's, by mode
    partial: set[str]  # the modes whose ages lack use that no record saw
    standing: Standing | None  # None if the truck has no stop to come
    progress: float | None


class Dot(NamedTuple):
    across: float  # from 0, today, to 1, the latest stop
    progress: float
    standing: Standing


class Chart(NamedTuple):
    """How far each part will be towards its threshold, by the date of its next stop."""

    dots: list[Dot]
    months: list[tuple[float, date]]
    is_sample: bool


class Wear(NamedTuple):
    """`trucks` has those nearest to their thresholds first."""

    name: str
    trucks: list[TruckWear]
    chart: Chart | None


def wear_of(source: Source, name: str, standings: Sequence[Standing]) -> Wear:
    ages: dict[str, dict[str, float]] = defaultdict(dict)
    partial: dict[str, set[str]] = defaultdict(set)
    sql = "FROM ages WHERE {ours} AND component = $name"
    for row in source.rows(sql, name=name):
        if row["vin"] in source.trucks:  # a worker may have added one since they were read
            ages[row["vin"]][row["mode"]] = row["age"]
            if source.is_partial(row):
                partial[row["vin"]].add(row["mode"])
    by_vin = {standing.vin: standing for standing in standings}
    lead = source.model.components[name].lead_mode
    trucks = []
    for vin, truck in source.trucks.items():
        if name in (truck["lacks"] or ()):
            continue
        standing = by_vin.get(vin)
        share = progress(source, standing) if standing else None
        trucks.append(TruckWear(truck, ages[vin], partial[vin], standing, share))
    trucks.sort(
        key=lambda t: (t.progress or 0, bool(t.standing), t.ages.get(lead, 0)), reverse=True
    )
    return Wear(name, trucks, _chart(trucks, source.as_of.date()) if source.as_of else None)


def progress(source: Source, part: Standing) -> float | None:
    """The share of the way from a new part to the threshold, if there is one."""
    if part.threshold is None:
        return None
    component = source.model.components.get(part.component)
    mode = component.modes.get(part.mode) if component else None
    new = mode.initial if mode and mode.reading else 0.0
    return max(part.age - new, 0) / max(part.threshold - new, 1e-9)


def saving_to_end(source: Source, name: str, ahead: NextStops) -> float:
    """What the policy saves on running to failure, from the next stops to the contracts' ends."""
    if source.model.components[name].rule != "optimal" or not ahead.standings:
        return 0.0
    advised = [s.cost_replace if s.action == "replace" else s.cost_wait for s in ahead.standings]
    savings = run_to_failure_costs(source.model, name, ahead.cases) - np.array(advised, float)
    return max(float(np.nansum(savings)), 0.0)


def _chart(trucks: list[TruckWear], today: date) -> Chart | None:
    drawn = [(t.standing, t.progress) for t in trucks if t.standing and t.progress is not None]
    if not drawn:
        return None
    step = len(drawn) // _MOST_DOTS + 1
    days = max(*((standing.stop_date - today).days for standing, _ in drawn), 31)
    dots = [Dot((s.stop_date - today).days / days, share, s) for s, share in drawn[::step]]
    months = range(1, days // 28 + 1, days // 250 + 1)
    firsts = [add_months(today.replace(day=1), month) for month in months]
    ticks = [((first - today).days / days, first) for first in firsts]
    return Chart(dots[::-1], [tick for tick in ticks if tick[0] <= 1], step > 1)
