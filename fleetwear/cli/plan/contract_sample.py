"""Reading the sample of connected trucks for `fleetwear plan contract`."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

import numpy as np

from decision.planning.sample import (
    COLD_SHARE,
    STARTS_PER_DAY,
    WARM_SHARE,
    Sample,
    monthly_growth,
    region_share,
)
from replay.readers.aliases import INPUTS
from replay.readers.options import ReadOptions
from replay.readers.tables import Table, read_table
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Model
from streams.intake.fleet_inputs import FieldError, build_input

_LABELS = ("application", "operation", "body", "area", "adr")
_ANY_DAY = date(2000, 1, 1).isoformat()  # the regressions do not look at a contract's dates


def read_sample(
    source: str, model: Model, component: str, options: ReadOptions
) -> tuple[Sample, dict[str, str]]:
    """The sample in a store or a file, and the customer of each of its VINs where one is given."""
    if source.startswith("s3://") or Path(source).is_dir():
        from streams.sample import sample_from_store
        from streams.store.store import Store

        return sample_from_store(Store.open(source), model, component), {}
    shares = [WARM_SHARE, COLD_SHARE, *map(region_share, model.regions)]
    known = [STARTS_PER_DAY, *shares, *map(monthly_growth, model.components[component].modes)]
    table = read_table(source, options=options, expect=["vin", "km_per_year", *_LABELS, *known])
    quantities = {name: table.numbers(name, required=False) for name in known if table.has(name)}
    if not quantities:
        raise InputError(f"{source} has none of the measured columns: {', '.join(known)}")
    for name, values in quantities.items():
        for row in np.flatnonzero((values < 0) | ((values > 1) & (name in shares))).tolist():
            wanted = "from 0 to 1, or a percentage" if name in shares else "0 or more"
            raise table.error(row, name, f"{values[row]:g} is not {wanted}")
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
