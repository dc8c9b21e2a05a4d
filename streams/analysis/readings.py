"""The trends of a reading, part by part, from a store's records."""

import math

from decision.calendar import DAY, DAYS_PER_MONTH
from decision.planning.wear_rate import Trend, fit_trends
from streams.store.store import Store

# Daily means keep a feed that reads every minute as small as one that reads once a day.
_DAILY = """
    WITH seen AS (
        SELECT DISTINCT vin, time, readings[$reading] AS value FROM records
        WHERE readings[$reading] IS NOT NULL),
    fitted AS (SELECT vin, time FROM replacements WHERE component = $component)
    SELECT seen.vin, coalesce(strftime(fitted.time, '%Y-%m-%dT%H:%M:%SZ'), '') AS part,
        avg(epoch(seen.time)) AS seconds, avg(value) AS value
    FROM seen ASOF LEFT JOIN fitted ON seen.vin = fitted.vin AND seen.time >= fitted.time
    GROUP BY seen.vin, fitted.time, seen.time::DATE"""


def reading_trends(
    store: Store, component: str, reading: str, new_part_fall: float = math.inf
) -> list[Trend]:
    """Each replacement of the component starts a new part, which is named after its time.

    So does a fall of more than `new_part_fall` from one day's mean to the next.
    """
    daily = store.query(_DAILY, {"component": component, "reading": reading})
    months = daily["seconds"].to_numpy() / DAY / DAYS_PER_MONTH
    vins, parts = daily["vin"].to_pylist(), daily["part"].to_pylist()
    return fit_trends(vins, parts, months, daily["value"].to_numpy(), new_part_fall)
