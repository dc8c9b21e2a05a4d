"""The bands that each part had been in by a quarter's start, cut as `fit --signals` cuts them."""

from collections.abc import Mapping

import pyarrow as pa
from msgspec.structs import replace

from decision.calendar import DAY
from decision.fitting.fleet_lives import Stretches
from decision.fitting.tracks import stretches_of, track_of
from decision.signals import rising_edges
from schemas.limits import MAX_BANDS
from schemas.model import Model
from streams.analysis.histories import KNOT_DAYS, Archive, read_histories, read_series
from streams.analysis.lives import StoreLives
from streams.store.sql import Parameters, Session

_MOST_RUNS = 10_000_000  # of one component's signals

# A worker's and a replay's ages differ in their last digits.
_WEEKS = f"""CREATE TABLE weeks AS
    SELECT vin, component, mode, as_of, written, age::FLOAT::DOUBLE AS age FROM snapshots_files
    WHERE list_contains($components, component)
        AND epoch(as_of)::BIGINT // {DAY} % {KNOT_DAYS} = 0"""

# A second and a band are one number, so that the higher band settles a tie in any order of rows.
_DAYS = f"""CREATE TABLE days AS
    SELECT rtrim(vin, '* ') AS vin, [{{lasts}}] AS lasts
    FROM (SELECT vin, floor(epoch(time))::BIGINT AS second, {{values}} FROM records_files)
    GROUP BY vin, second // {DAY}"""
_VALUE = "readings[$reading_{at}] * $sign_{at} AS value_{at}"
_LAST = f"max(second * {MAX_BANDS} + {{band}}) FILTER (abs(value_{{at}}) <= 1e15)"
_BANDS = f"""
    SELECT vin, lasts[$reading] // {MAX_BANDS} AS second,
        (lasts[$reading] % {MAX_BANDS})::DOUBLE AS value
    FROM days WHERE second < {{moment}}"""


class PastBands:
    """Reads the records once, and keeps each truck's last band of each day, for every signal."""

    def __init__(self, opened: Session, model: Model) -> None:
        self._db, self._model = opened.db, model
        self._signals = [
            (name, own) for name, part in model.components.items() for own in part.signals
        ]
        if self._signals:
            self._db.execute(_WEEKS, {"components": [name for name, _ in self._signals]})
            self._gather_days()

    def stretches(self, component: str, read: StoreLives, moment: int) -> Stretches:
        """Of these lives, which are one or more, from the records before that second."""
        part, tracks = self._model.components[component], {}
        archive = Archive(self._query, _BANDS.format(moment=moment), "weeks")
        histories = read_histories(archive, component, list(part.modes), read)
        for name, signal in part.signals.items():
            place = self._signals.index((component, name)) + 1
            series = read_series(archive, place, read, _MOST_RUNS // len(part.signals))
            # The series' values are bands already.
            as_bands = replace(signal, edges=tuple(range(len(signal.edges))), falling=False)
            tracks[name] = track_of(as_bands, series, histories)
        return stretches_of(tracks, histories)

    def _gather_days(self) -> None:
        values, lasts = [], []
        named: dict[str, object] = {}
        for at, (component, name) in enumerate(self._signals):
            signal = self._model.components[component].signals[name]
            edges = {f"edge_{at}_{n}": edge for n, edge in enumerate(rising_edges(signal).tolist())}
            named |= {f"reading_{at}": signal.reading or name, **edges}
            named[f"sign_{at}"] = -1 if signal.falling else 1
            # As `bands_of` has it.
            band = " + ".join(f"(TRY_CAST(value_{at} AS FLOAT) > ${edge})::INT" for edge in edges)
            values.append(_VALUE.format(at=at))
            lasts.append(_LAST.format(at=at, band=band))
        self._db.execute(_DAYS.format(values=", ".join(values), lasts=", ".join(lasts)), named)

    def _query(self, sql: str, parameters: Parameters, tables: Mapping[str, pa.Table]) -> pa.Table:
        for name, rows in tables.items():
            self._db.register(name, rows)
        return self._db.sql(sql, params=parameters).to_arrow_table()
