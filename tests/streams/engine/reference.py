"""A plain implementation of a history's ages and open advice, from its true paperwork.

It follows the docs record by record, and shares only the advice rules with the engine.
"""

from datetime import UTC, date, datetime, time, timedelta
from itertools import count, pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.calendar import add_months, day_of, months_between
from schemas.inputs import Contract
from tests.streams.engine.histories import MODEL, NOW, TODAY, days
from tests.streams.engine.support import plain_corrosion, plain_electrical

ADVISOR = Advisor(MODEL)
GAP, MONTH = days(7), days(365.25 / 12)


def midnight(day):
    return datetime.combine(day, time(), UTC)


def components(history):
    return ["turbo"] if history.truck.powertrain == "electric" else ["starter_motor", "turbo"]


def origin(history):
    if history.truck.in_service:
        return midnight(history.truck.in_service)
    return min(midnight(history.contracts[0].start), history.records[0]["time"])


def installed(history, component, moment):
    times = (job.time for job in history.jobs if job.component == component)
    return max((t for t in times if t <= moment), default=origin(history))


def starts(records, since, until):
    heard = [b["time"] - a["time"] for a, b in pairwise(records) if b["time"] - a["time"] <= GAP]
    rate = plain_electrical(records, records[0]["time"], until) / (sum(heard, timedelta()) / MONTH)
    gaps = pairwise([min(since, records[0]["time"]), *(r["time"] for r in records)])
    unseen = [b - max(a, since) for a, b in gaps if b - a > GAP and b > since]
    return plain_electrical(records, since, until) + rate * (sum(unseen, timedelta()) / MONTH)


def pace(records):
    first, last = records[0], records[-1]
    return (last["odometer_km"] - first["odometer_km"]) / ((last["time"] - first["time"]) / MONTH)


def odometer_at(history, records, moment):
    """What the odometer is taken to have read."""
    points = [(r["time"], r["odometer_km"]) for r in records]
    (opened, opening), new = points[0], history.truck.in_service or history.contracts[0].start
    if moment < opened:
        hours = (opened - midnight(new)) / timedelta(hours=1)
        reachable = opening <= min(5 + 200 * hours, 1000 + 90 * hours, 30_000 + 1100 * hours / 24)
        if (history.truck.in_service or reachable) and moment >= midnight(new):
            return opening * ((moment - midnight(new)) / (opened - midnight(new)))
        unseen = (opened - moment) / MONTH if opened - moment > GAP else 0
        return max(opening - pace(records) * unseen, 0)
    for (left, low), (back, high) in pairwise(points):
        if left <= moment < back:
            return low + (high - low) * ((moment - left) / (back - left)) * (back - left > GAP)
    return points[-1][1]


def ages(history, moment=NOW):
    """By mode. Time stops at retirement, but what was done on that day counts."""
    last, found = moment, {}
    if history.truck.retired:
        last = min(moment, midnight(history.truck.retired + days(1)))
        moment = min(moment, midnight(history.truck.retired))
    records = [r for r in history.records if r["time"] <= last]
    if "starter_motor" in components(history):
        since = installed(history, "starter_motor", last)
        found["corrosion"] = plain_corrosion(MODEL, records, since, max(moment, since), {"wet": 1})
        found["electrical"] = starts(records, since, last)
    fitted_at = odometer_at(history, records, installed(history, "turbo", last))
    return found | {"km": records[-1]["odometer_km"] - fitted_at}


def stops(history):
    """Each stop's day, with the terms that hold there, up to their horizon."""
    contracts, truck, found = history.contracts, history.truck, {}
    ends = [min(a.end, b.start) for a, b in pairwise(contracts)] + [contracts[-1].end]
    spans = [(c.start, end) for c, end in zip(contracts, ends, strict=True)]
    for index, contract in enumerate(contracts):
        horizon = ends[index]
        for start, end in spans[index + 1 :]:
            if start - horizon > days(31):
                break
            horizon = end
        found |= dict.fromkeys(_days(history, *spans[index]), replace(contract, end=horizon))
    if truck.keep_until:
        dates = {"start": truck.in_service, "end": truck.keep_until}
        owner = Contract(vin=truck.vin, **dates, service_interval_months=1)
        own = _days(history, truck.in_service, truck.keep_until)
        found |= {day: owner for day in own if not any(a <= day < b for a, b in spans)}
    last = truck.retired or date.max
    return {day: replace(t, end=min(t.end, last)) for day, t in found.items() if day < last}


def _days(history, start, end):
    regular = []
    for months in count(1):
        if (day := add_months(start, months)) >= end:
            break
        regular.append(day)
    if stop := history.stop:
        nearest = min([start, *regular, end], key=lambda day: abs(day - stop.moved_from))
        regular = [day for day in regular if day != nearest] + [stop.date] * (
            start <= stop.date < end
        )
    return regular


def open_advice(history):
    """By stop date and component: the dealer, the action and the age at the stop."""
    found = {}
    for day, terms in stops(history).items():
        due = midnight(day - days(14))
        if day < TODAY or due > NOW:
            continue
        records = [r for r in history.records if r["time"] < due]
        mix, known = _expected_mix(records, due, terms), ages(history, due)
        for name in components(history):
            fitted = installed(history, name, NOW)
            since, age = (fitted, 0) if fitted >= due else (due, None)
            if name == "turbo":
                if age is None:
                    age, last = known["km"], records[-1]["time"]
                    since = max(last, fitted) if due - last > GAP else due
                rates = [pace(records)]
                at_stop = [age + rates[0] * months_between(since.timestamp() / 86400, day_of(day))]
            else:
                ahead = plain_corrosion(MODEL, [], since, midnight(day), mix)
                at_stop = [(known["corrosion"] if age is None else age) + ahead, 0]
                rates = [sum(share * MODEL.regions[r].mean for r, share in mix.items()), 0]
            columns = [day_of(day), fitted.timestamp() / 86400, at_stop, rates, [*mix.values()]]
            case = Cases([terms], *(np.array([column]) for column in (*columns, False, True)))
            action = "replace" if ADVISOR.advise(name, case).replace[0] else "wait"
            found[day, name] = terms.dealer, action, pytest.approx(at_stop[0], rel=1e-6)
    return found


def _expected_mix(records, moment, terms):
    months = {
        name: 3.0 * (terms.declared_mix() or {"average": 1}).get(name, 0) for name in MODEL.regions
    }
    for here, following in pairwise([*records, {"time": moment}]):
        span = (record["time"].timestamp() / 86400 for record in (here, following))
        months[here["region"]] += float(months_between(*span))
    return {name: spent / sum(months.values()) for name, spent in months.items()}


def assert_agrees(history, age_rows, decisions, alerts):
    """The last two have all revisions as dicts, in order, of any trucks."""
    own = {row["mode"]: row["age"] for row in age_rows if row["vin"] == history.vin}
    assert own == pytest.approx(ages(history), rel=1e-6, abs=1e-6), history.vin

    def standing(messages):
        latest = {m["id"]: m for m in messages if m["vin"] == history.vin}.values()
        return {
            (m["stop_date"], m["component"]): (m["dealer"], m["action"], m["age"])
            for m in latest
            if m["stop_date"] >= TODAY and not m["reason"].startswith("The advice on")
        }

    expected = open_advice(history)
    assert standing(decisions) == expected, history.vin
    told = {key: advice[:2] for key, advice in standing(alerts).items() if advice[1] == "replace"}
    assert told == {key: advice[:2] for key, advice in expected.items() if advice[1] == "replace"}
