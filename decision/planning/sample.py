"""The sample method: connected trucks stand in for trucks with like contracts.

Step 1 regresses what telematics shows on contract data. Step 2 turns the estimates into the
growth of each failure mode's age, and so into a life in calendar years.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats
from decision.calendar import DAYS_PER_MONTH
from decision.planning.contract_life import CalendarLives
from schemas.errors import InputError
from schemas.inputs import Contract, clean_label
from schemas.model import Mode, Model

MIN_TRUCKS = 3
STARTS_PER_DAY, WARM_SHARE, COLD_SHARE = "starts_per_day", "warm_share", "cold_share"

_Columns = dict[str, Floats]
# The kinds of term, the likeliest to matter first, and what a contract says about each.
_LEVELS: dict[str, Callable[[Contract], object]] = {
    "km": lambda contract: None,
    "body": lambda contract: contract.body,
    "operation": lambda contract: contract.operation,
    "mix": lambda contract: bool(contract.declared_mix()),
    "area": lambda contract: clean_label(contract.area or ""),
    "application": lambda contract: contract.application,
    "adr": lambda contract: contract.adr,
}


class Sample(NamedTuple):
    """Connected trucks: their contracts, and what was measured on each, with NaN for unknown.

    Step 2 knows starts_per_day, warm_share, cold_share, share_REGION and MODE_per_month.
    """

    contracts: Sequence[Contract]
    quantities: Mapping[str, Floats]


class Regression(NamedTuple):
    """A least-squares fit of one quantity. R2 is NaN where all trucks have the same value."""

    trucks: int
    intercept: float
    coefficients: dict[str, float]
    r2: float
    adjusted_r2: float
    residual_sd: float


def region_share(region: str) -> str:
    return f"share_{region}"


def monthly_growth(mode: str) -> str:
    return f"{mode}_per_month"


def fit_sample(model: Model, sample: Sample) -> dict[str, Regression]:
    """A regression for each quantity that enough trucks have. Raises InputError if none has."""
    terms = _contract_data(model, sample.contracts)
    fits = {}
    for name, values in sample.quantities.items():
        known = np.isfinite(values)
        if known.sum() >= MIN_TRUCKS:
            fits[name] = _regress({term: x[known] for term, x in terms.items()}, values[known])
    if not fits:
        raise InputError(f"the sample needs measurements from {MIN_TRUCKS} trucks or more")
    return fits


def estimate_use(
    model: Model,
    sample: Sample,
    contracts: Sequence[Contract],
    customers: Mapping[str, str] | None = None,
) -> _Columns:
    """Each quantity for `contracts`. `customers` maps VINs to their customers.

    A truck whose customer has trucks in the sample gets their mean, in place of the regression.
    Where a contract says what no sampled one does, or leaves out what all of them say, it is taken
    to be like the sample's average in that respect.
    """
    terms, customers = _contract_data(model, contracts), customers or {}
    sampled, unfamiliar = _contract_data(model, sample.contracts), _unfamiliar(sample, contracts)
    estimates = {}
    for name, fit in fit_sample(model, sample).items():
        guess = np.full(len(contracts), fit.intercept)
        for term, coefficient in fit.coefficients.items():
            usual = sampled[term][np.isfinite(sample.quantities[name])].mean()
            guess += coefficient * np.where(unfamiliar[_kind(term)], usual, terms.get(term, 0.0))
        seen: dict[str | None, list[float]] = {}
        for contract, value in zip(sample.contracts, sample.quantities[name], strict=True):
            if contract.vin in customers and np.isfinite(value):
                seen.setdefault(customers[contract.vin], []).append(value)
        means = {customer: float(np.mean(values)) for customer, values in seen.items()}
        own = [means.get(customers.get(contract.vin), np.nan) for contract in contracts]
        estimates[name] = np.where(np.isnan(own), guess, own).clip(0)
    return estimates


def lives_from_use(
    model: Model, contracts: Sequence[Contract], use: _Columns, component: str | None = None
) -> CalendarLives:
    """The life of a part whose ages grow evenly, at the rates that `use` implies."""
    name, part = model.component(component)
    ratios = np.array([part.hazard_ratio(contract.application) for contract in contracts])
    if part.signals:
        raise InputError(
            f'the life of "{name}" depends on its signals, which a plan from a sample cannot '
            "follow: give the component a contract_model, or use a model fitted without signals"
        )
    scales, shapes = [], []
    for term in part.hazards():
        yearly = 12 * _growth_a_month(model, contracts, use, term.mode, part.modes[term.mode])
        scales.append(term.scale / (yearly * ratios ** (1 / term.shape)).clip(1e-100))
        shapes.append(term.shape)
    if not shapes:
        raise InputError(f'component "{name}" has no mode with a shape and scale')
    always = np.zeros(len(shapes)), np.full(len(shapes), np.inf)
    return CalendarLives(np.column_stack(scales), np.array(shapes), *always)


def _growth_a_month(
    model: Model, contracts: Sequence[Contract], use: _Columns, name: str, mode: Mode
) -> Floats:
    if monthly_growth(name) in use:
        return use[monthly_growth(name)]
    if mode.age == "calendar":
        return np.ones(len(contracts))
    if mode.age == "distance":
        return _yearly_km(model, contracts) / 12
    if mode.age == "starts" and STARTS_PER_DAY in use:
        return use[STARTS_PER_DAY] * DAYS_PER_MONTH * _start_weight(model, use)
    if mode.age == "climate" and any(region_share(region) in use for region in model.regions):
        return _corrosion(model, use, len(contracts))
    usual = {"starts": f"{STARTS_PER_DAY} or ", "climate": "share_REGION or "}.get(mode.age, "")
    raise InputError(f'mode "{name}" needs {usual}{monthly_growth(name)} in the sample')


def _start_weight(model: Model, use: _Columns) -> Floats | float:
    if WARM_SHARE not in use:
        return model.starts.unknown
    warm = use[WARM_SHARE].clip(0, 1)
    cold = np.minimum(use.get(COLD_SHARE, 0.0), 1 - warm)
    weights = model.starts
    return np.asarray(
        warm * weights.warm + cold * weights.cold + (1 - warm - cold) * weights.normal
    )


def _corrosion(model: Model, use: _Columns, count: int) -> Floats:
    """Time that the shares leave open is spent in the default region."""
    shares = np.column_stack([use.get(region_share(r), np.zeros(count)) for r in model.regions])
    total = shares.sum(axis=1)
    spent = shares @ [region.mean for region in model.regions.values()]
    rest = (1 - total).clip(0) * model.regions[model.climate.default_region].mean
    return np.asarray((spent + rest) / total.clip(1))


def _yearly_km(model: Model, contracts: Sequence[Contract]) -> Floats:
    usual = model.use.km_per_year
    return np.array([usual if c.km_per_year is None else c.km_per_year for c in contracts], float)


def _contract_data(model: Model, contracts: Sequence[Contract]) -> _Columns:
    """The candidate terms, in the order in which they are tried."""
    terms: _Columns = {"km_per_year": _yearly_km(model, contracts)}
    for row, contract in enumerate(contracts):
        values = {
            "body=rigid": contract.body == "rigid",
            f"operation={contract.operation}": contract.operation in ("regional", "local"),
            **{f"mix_{region}": share for region, share in contract.declared_mix().items()},
            f"area={clean_label(contract.area or '')}": bool(contract.area),
            f"application={contract.application}": contract.application != "general",
            "adr": contract.adr,
        }
        for term in filter(values.get, values):
            if term not in terms:
                terms[term] = np.zeros(len(contracts))
            terms[term][row] = values[term]
    return {term: terms[term] for kind in _LEVELS for term in sorted(terms) if _kind(term) == kind}


def _kind(term: str) -> str:
    return next(kind for kind in _LEVELS if term.startswith(kind))


def _unfamiliar(sample: Sample, contracts: Sequence[Contract]) -> dict[str, Bools]:
    seen = {kind: set(map(level, sample.contracts)) for kind, level in _LEVELS.items()}
    return {
        kind: np.array([level(contract) not in seen[kind] for contract in contracts], bool)
        for kind, level in _LEVELS.items()
    }


def _regress(terms: _Columns, values: Floats) -> Regression:
    """Leaves out terms that add nothing, and those for which the sample is too small."""
    count, centred = len(values), values - values.mean()
    kept: list[str] = []
    design = np.empty((count, 0))
    for name, term in terms.items():
        if np.ptp(term) > 0 and 2 * (len(kept) + 2) <= count:
            wider = np.column_stack([design, (term - term.mean()) / term.std()])
            if np.linalg.matrix_rank(wider, tol=1e-8) > len(kept):
                kept, design = [*kept, name], wider
    weights = np.linalg.lstsq(design, centred)[0]
    unexplained, freedom = float(np.sum((centred - design @ weights) ** 2)), count - len(kept) - 1
    varies = np.ptp(values) > 1e-12 * np.abs(values).max()
    left = unexplained / float(centred @ centred) if varies else np.nan
    slopes = {name: float(w / terms[name].std()) for name, w in zip(kept, weights, strict=True)}
    return Regression(
        trucks=count,
        intercept=float(values.mean() - sum(b * terms[name].mean() for name, b in slopes.items())),
        coefficients=slopes,
        r2=1 - left,
        adjusted_r2=1 - left * (count - 1) / freedom,
        residual_sd=(unexplained / freedom) ** 0.5,
    )
