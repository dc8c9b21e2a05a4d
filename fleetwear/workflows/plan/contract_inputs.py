"""The inputs of a contract plan: a file of contracts, one truck, and a sample of trucks."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from decision import checks
from decision.calendar import day_of
from decision.cover import Mileage, standing
from decision.paperwork import standing_contracts
from decision.planning.contract import MAX_YEARS
from decision.planning.sample import (
    COLD_SHARE,
    STARTS_PER_DAY,
    WARM_SHARE,
    Sample,
    monthly_growth,
    region_share,
)
from fleetwear.workflows.arguments import is_store
from fleetwear.workflows.sources import as_store
from replay.inputs import Inputs
from replay.readers.aliases import INPUTS
from replay.readers.options import ReadOptions
from replay.readers.tables import Table, read_table
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Model
from streams.intake.fleet_inputs import FieldError, build_input
from streams.wording import counted

_LABELS = ("application", "operation", "body", "area", "adr")
_ANY_DAY = date(2000, 1, 1).isoformat()  # for a contract whose dates do not matter
_FLAGS = {"service_interval_months": "interval", "end": "start"}


def read_contracts(path: Path, model: Model, options: ReadOptions) -> list[Contract]:
    """The contracts that stand, as in the pipeline.

    One with an `end_km` ends when that is driven at its yearly distance, from a new truck at the
    start of the first.
    """
    items = Inputs([], path, None, None, options).read_fleet_inputs(model).items
    contracts = []
    for own in standing_contracts(items).values():
        km = 0.0
        for contract in own:
            yearly = model.use.km_per_year if contract.km_per_year is None else contract.km_per_year
            mileage = Mileage(day_of(contract.start), km, yearly / 365.25)
            contracts += standing([contract], mileage)
            km += mileage.km_per_day * (contract.end - contract.start).days
    if not contracts:
        raise InputError(f"{path} has no contracts")
    if replaced := len(items) - len(contracts):
        options.warn(f"{path}: {counted(replaced, 'row')} corrected or cancelled by another")
    return contracts


def one_truck(fields: Mapping[str, Any], years: float, model: Model) -> Contract:
    """A contract of these fields. It ends on its first day, since `years` need not be whole days.

    Raises InputError, naming the flag, for an impossible field or length.
    """
    for name in ("km_per_year", "availability_share"):
        checks.non_negative(f"--{name.replace('_', '-')}", fields[name] or 0)
    cells = {name: str(value) for name, value in fields.items() if value is not None}
    day = cells.get("start", _ANY_DAY)
    cells |= {"vin": "this truck", "start": day, "end": day}
    try:
        contract = build_input(Contract, cells, model=model)
    except FieldError as error:
        flag = _FLAGS.get(error.field, error.field or "start").replace("_", "-")
        raise InputError(f"--{flag}: {error.problem}") from None
    checks.between("--years", checks.positive("--years", years), 0, MAX_YEARS)
    return contract


def read_sample(
    source: str | Path, model: Model, component: str, options: ReadOptions
) -> tuple[Sample, dict[str, str]]:
    """The sample in a store or a file, and the customer of each of its VINs where one is given."""
    if is_store(source):
        from streams.analysis.sample import sample_from_store

        return sample_from_store(as_store(source), model, component), {}
    shares = [WARM_SHARE, COLD_SHARE, *map(region_share, model.regions)]
    known = [STARTS_PER_DAY, *shares, *map(monthly_growth, model.components[component].modes)]
    table = read_table(source, options=options, expect=["vin", "km_per_year", *_LABELS, *known])
    quantities = {
        name: table.amounts(name, False, most=1, problem="is not from 0 to 1, or a percentage")
        if name in shares
        else table.amounts(name, False)
        for name in filter(table.has, known)
    }
    if not quantities:
        raise InputError(f"{source} has none of the measured columns: {', '.join(known)}")
    vins = _vins(table, options)
    return Sample(_contracts(table, vins, model), quantities), _customers(table, vins)


def read_customers(path: Path, options: ReadOptions) -> dict[str, str]:
    """The column `customer` of a contracts file, by VIN; empty if there is none."""
    if not path.is_file():
        return {}
    table = read_table(path, options=options, expect=["vin", "start", "end", "customer"])
    return _customers(table, _vins(table, options))


def _vins(table: Table, options: ReadOptions) -> list[str]:
    column = INPUTS[Contract].match(table.names, options.columns, table.source).get("vin")
    vins = table.texts(column) if column else [None] * len(table)
    return [(vin or f"row {row + 1}").upper() for row, vin in enumerate(vins)]


def _customers(table: Table, vins: list[str]) -> dict[str, str]:
    names = table.texts("customer") if table.has("customer") else [None] * len(table)
    return {vin: name.casefold() for vin, name in zip(vins, names, strict=True) if name}


def _contracts(table: Table, vins: list[str], model: Model) -> list[Contract]:
    columns: dict[str, list[str | None]] = {n: table.texts(n) for n in _LABELS if table.has(n)}
    for name in filter(table.has, ["km_per_year", *(f"mix_{r}" for r in model.regions)]):
        numbers = table.numbers(name, required=False).tolist()
        columns[name] = [None if np.isnan(number) else repr(number) for number in numbers]
    contracts = []
    for row, vin in enumerate(vins):
        cells: Mapping[str, str | None] = {name: own[row] for name, own in columns.items()}
        try:
            dates = {"start": _ANY_DAY, "end": _ANY_DAY}
            contracts.append(build_input(Contract, {"vin": vin, **dates, **cells}, model=model))
        except FieldError as error:
            column = error.field if error.field in columns else None
            raise table.error(row, column, error.problem) from None
    return contracts
