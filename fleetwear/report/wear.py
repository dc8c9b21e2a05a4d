"""Each truck's age against its threshold, for one component."""

from collections import defaultdict
from collections.abc import Sequence
from math import floor, inf, log10
from typing import NamedTuple

import numpy as np

from decision.calendar import DAYS_PER_MONTH
from fleetwear.report.source import Row, Source
from fleetwear.report.standing import NextStops, Standing
from replay.backtest.prediction import run_to_failure_costs

_MOST_DOTS = 1500


class TruckWear(NamedTuple):
    truck: Row
    ages: dict[str, float]  # today's, by mode
    standing: Standing | None  # None if the truck has no stop to come


class Dot(NamedTuple):
    months_left: float
    standing: Standing


class Chart(NamedTuple):
    """Ages at the next stop against the time then left on the contract."""

    dots: list[Dot]
    month_ticks: list[float]
    age_ticks: list[float]
    is_sample: bool


class Wear(NamedTuple):
    """`trucks` has those nearest to their thresholds first."""

    name: str
    trucks: list[TruckWear]
    chart: Chart | None


def wear_of(source: Source, name: str, standings: Sequence[Standing]) -> Wear:
    ages: dict[str, dict[str, float]] = defaultdict(dict)
    sql = "SELECT vin, mode, age FROM ages WHERE {ours} AND component = $name"
    for row in source.rows(sql, name=name):
        ages[row["vin"]][row["mode"]] = row["age"]
    by_vin = {standing.vin: standing for standing in standings}
    component = source.model.components[name]
    new = component.modes[component.lead_mode].initial

    def urgency(wear: TruckWear) -> tuple[bool, float, float]:
        standing, age = wear.standing, wear.ages.get(component.lead_mode, new)
        if standing is None or standing.threshold is None:
            return False, -1.0 if standing else -inf, age
        used = (standing.age - new) / max(standing.threshold - new, 1e-9)
        return standing.action == "replace", used, age

    trucks = [TruckWear(truck, ages[vin], by_vin.get(vin)) for vin, truck in source.trucks.items()]
    measured = [standing for standing in standings if standing.mode == component.lead_mode]
    return Wear(name, sorted(trucks, key=urgency, reverse=True), _chart(source, measured))


def saving_to_end(source: Source, name: str, ahead: NextStops) -> float:
    """What the policy saves on running to failure, from the next stops to the contracts' ends."""
    if source.model.components[name].rule != "optimal" or not ahead.standings:
        return 0.0
    advised = [s.cost_replace if s.action == "replace" else s.cost_wait for s in ahead.standings]
    savings = run_to_failure_costs(source.model, name, ahead.cases) - np.array(advised, float)
    return max(float(np.nansum(savings)), 0.0)


def _chart(source: Source, standings: list[Standing]) -> Chart | None:
    shown = standings[:: len(standings) // _MOST_DOTS + 1]
    dots = [
        Dot(max((end - s.stop_date).days, 0) / DAYS_PER_MONTH, s)
        for s in shown
        if (end := source.trucks[s.vin]["contract_end"])
    ]
    if not dots:
        return None
    dots.sort(key=lambda dot: dot.standing.action == "replace")
    months = [12.0 * year for year in range(int(max(d.months_left for d in dots) // 12) + 2)]
    ages = [dot.standing.age for dot in dots]
    return Chart(dots, months, _ticks(min(0, *ages), max(ages)), len(shown) < len(standings))


def _ticks(low: float, high: float) -> list[float]:
    rough = max(high - low, 1e-3) / 5
    power = 10.0 ** floor(log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * tick for tick in range(floor(low / step), floor(high / step) + 2)]
