"""Fit a model to a store, and see what it would advise differently."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from decision.advice.cases import Cases
from decision.ages.rules import AgeRules
from decision.calendar import date_of, months_between
from decision.fitting.fleet import FleetFit, fit_fleet
from decision.fitting.fleet_lives import corrosion_ratios
from schemas.errors import InputError
from schemas.model import Model
from streams.analysis.lives import StoreLives, read_lives
from streams.analysis.outlook import next_stop_cases
from streams.policy_cache import cached_advisor
from streams.store.rows import plain_rows
from streams.store.store import Store

_ON_NO_TRUCK = """SELECT list(name) FROM (
    SELECT name FROM (SELECT unnest(lacks) AS name FROM trucks)
    GROUP BY name HAVING count(*) = (SELECT count(*) FROM trucks))"""


class Change(NamedTuple):
    """Advice for a truck's next stop that the fitted model turns round.

    `issued` says that the pipeline has already made this decision.
    """

    vin: str
    dealer: str | None
    component: str
    stop_date: date
    issued: bool
    action_before: str
    action: str
    age_before: float
    age: float
    threshold_before: float
    threshold: float


class Refit(NamedTuple):
    fit: FleetFit
    compared: int  # pairs of truck and component with a stop to come
    changes: list[Change]


def refit(
    store: Store,
    model: Model | None = None,
    components: Sequence[str] = (),
    confidence: float = 0.95,
) -> Refit:
    """Fit the named components, or all. Reads the store only; blocks while policies are built.

    `model` supplies what is not fitted, in place of the store's own, and must give the same ages.
    """
    stored = store.read_model()
    model = model or stored
    if AgeRules(model).version != AgeRules(stored).version:
        raise InputError(
            f"the ages in {store.location} were kept under other regions or age variables than "
            "this model's: leave out --model, or run `fleetwear rebuild` with it first"
        )
    [[lacked]] = plain_rows(store.query(_ON_NO_TRUCK))
    fitted = [name for name in model.components if name not in (lacked or ())]
    names = [model.component(name)[0] for name in components] or fitted
    read = {name: read_lives(store, model, name) for name in dict.fromkeys([*fitted, *names])}
    warnings = [warning for name in names for warning in read[name].warnings]
    try:
        fit = fit_fleet({name: read[name].lives for name in names}, model, confidence)
    except InputError as error:
        raise InputError("; ".join([str(error), *warnings])) from None
    fit.warnings[:0] = warnings

    decided = store.query(
        "SELECT vin, component, stop_date FROM decisions "
        "WHERE stop_date >= (SELECT min(as_of)::DATE FROM trucks)"
    )
    issued = {tuple(row.values()) for row in decided.to_pylist()}
    advisors = cached_advisor(stored), cached_advisor(fit.model)
    compared, changes = 0, []
    for name in fitted:
        _, old_cases = next_stop_cases(store, stored, name)
        old = advisors[0].advise(name, old_cases)
        new = advisors[1].advise(name, _cases_under(fit.model, stored, name, read[name], old_cases))
        compared += len(old.replace)
        for row in np.flatnonzero(old.replace != new.replace).tolist():
            contract, day = old_cases.contracts[row], date_of(int(old_cases.stop_day[row]))
            actions = ("replace", "wait") if old.replace[row] else ("wait", "replace")
            figures = (old.age[row], new.age[row], old.threshold[row], new.threshold[row])
            was_issued = (contract.vin, name, day) in issued
            changes.append(
                Change(
                    contract.vin,
                    contract.dealer,
                    name,
                    day,
                    was_issued,
                    *actions,
                    *map(float, figures),
                )
            )
    return Refit(fit, compared, sorted(changes, key=lambda change: (change.stop_date, change.vin)))


def _cases_under(new: Model, old: Model, component: str, read: StoreLives, cases: Cases) -> Cases:
    """The cases with the climate ages that a rebuild under the new regions would give."""
    nowhere = np.zeros(len(old.regions))
    months = [read.running_months.get(contract.vin, nowhere) for contract in cases.contracts]
    past = np.reshape(months, cases.mix.shape)
    ahead = months_between(cases.installed_day, cases.stop_day) - past.sum(axis=1)
    lived = corrosion_ratios(past + np.maximum(ahead, 0)[:, None] * cases.mix, old, new)
    climate = np.array([mode.age == "climate" for mode in new.components[component].modes.values()])
    rates = cases.mix @ [region.mean for region in new.regions.values()]
    return cases._replace(
        ages=np.where(climate, cases.ages * lived[:, None], cases.ages),
        rates=np.where(climate, rates[:, None], cases.rates),
    )
