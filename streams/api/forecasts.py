"""The tables that the routes compute from a store: wear at the next stops, and parts demand."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import lru_cache

import numpy as np
import pyarrow as pa

from decision.advice.advisor import Advisor
from decision.advice.cases import Advice, Cases
from decision.advice.rows import advice_rows
from decision.calendar import date_of
from schemas.model import Model
from schemas.model_file import dump_model, parse_model
from schemas.tables import DEMAND
from streams.analysis.demand import dealer_demand
from streams.analysis.outlook import next_stop_advice
from streams.analysis.versions import version_in_force
from streams.policy_cache import cached_advisor
from streams.store.rows import table_of
from streams.store.store import Store

WEAR = pa.schema(
    {
        "vin": pa.string(),
        "dealer": pa.string(),
        "component": pa.string(),
        "stop_date": pa.date32(),
        "action": pa.string(),
        "age": pa.float64(),
        "threshold": pa.float64(),
        "unit": pa.string(),
        "failure_probability": pa.float64(),
    }
)

_MIN_AGE_S = 5.0
_REST_FACTOR = 10


class Forecast:
    """A table that is slow to compute. It is renewed in the background when asked for and old.

    It rests for ten times as long as it takes, so a large fleet does not keep a core busy.
    """

    def __init__(
        self, compute: Callable[[], pa.Table], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._compute, self._clock = compute, clock
        self._lock = threading.Lock()
        self._served: Future[pa.Table] = Future()
        self._due = -np.inf
        self._took_s = 0.0

    def latest(self) -> "Future[pa.Table]":
        """The last outcome, table or error; or else the first, once it is there. Never blocks."""
        with self._lock:
            if self._clock() >= self._due:
                self._due = np.inf
                # A daemon, so that stopping the server does not wait for it.
                threading.Thread(target=self._renew, daemon=True).start()
            return self._served

    def _renew(self) -> None:
        started = self._clock()
        table, failure = None, None
        try:
            table = self._compute()
        except Exception as error:
            failure = error
        with self._lock:
            took_s = self._clock() - started
            # One slow run, which compiled kernels or built a policy, says little about the next.
            self._due = self._clock() + max(_MIN_AGE_S, _REST_FACTOR * min(took_s, self._took_s))
            self._took_s = took_s
            if self._served.done():
                self._served = Future()
            if failure is None:
                self._served.set_result(table)
            else:
                self._served.set_exception(failure)


def forecasts(store: Store, months: int, service_level: float) -> dict[str, Forecast]:
    def wear() -> pa.Table:
        if not store.files("trucks"):
            return WEAR.empty_table()
        advisor = _advisor(version_in_force(store)[1])
        found = next_stop_advice(store, advisor).items()
        return pa.concat_tables(
            _wear(advisor.model, n, own.cases, told) for n, (own, told) in found
        )

    def demand() -> pa.Table:
        if not store.files("trucks"):
            return DEMAND.empty_table()
        advisor = _advisor(version_in_force(store)[1])
        return dealer_demand(store, advisor.model, months, service_level, advisor)

    # One at a time: they share an advisor.
    lock = threading.Lock()

    def alone(compute: Callable[[], pa.Table]) -> pa.Table:
        with lock:
            return compute()

    return {"wear": Forecast(lambda: alone(wear)), "demand": Forecast(lambda: alone(demand))}


def _advisor(model: Model) -> Advisor:
    return _advisor_for(dump_model(model))


@lru_cache(maxsize=1)
def _advisor_for(model_text: str) -> Advisor:
    return cached_advisor(parse_model(model_text))


def _wear(model: Model, name: str, cases: Cases, told: Advice) -> pa.Table:
    advice = advice_rows(model.components[name], told)
    rows = [
        {**row, "vin": c.vin, "dealer": c.dealer, "component": name, "stop_date": date_of(day)}
        for c, day, row in zip(cases.contracts, cases.stop_day.tolist(), advice, strict=True)
    ]
    return table_of(rows, WEAR)
