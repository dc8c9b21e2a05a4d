"""Which of a store's units a backtest fits on, and which it judges."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from fleetwear.report.source import Row
from fleetwear.workflows.plan.tables import VEHICLE_COLUMNS, open_table
from replay.backtest.held_out.comparison import Fold, halves
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.inputs import clean_vin
from streams.wording import counted

_Choice = str | Collection[str] | None


def folds_of(
    trucks: Mapping[str, Row],
    split: str | Path | None,
    fit_on: _Choice,
    judge_on: _Choice,
    seed: int,
    warn: Callable[[str], None],
) -> list[Fold]:
    """A side that is not named has all the other units. A `split` alone lists the fitting ones.

    Raises InputError if a side is empty, or a unit is on both.
    """
    if split is None and fit_on is None and judge_on is None:
        return halves(trucks.keys(), seed)

    def chosen(flag: str, choice: _Choice) -> set[str]:
        if choice is None or isinstance(choice, str):
            choice = _matching(trucks, split, flag, choice)
        vins = set(map(clean_vin, choice))
        if not vins & trucks.keys():
            raise InputError(f"{flag} names none of the store's units")
        if unknown := vins - trucks.keys():
            warn(f"{flag}: the store lacks {counted(len(unknown), 'unit')}, such as {min(unknown)}")
        return vins - unknown

    judged = None if judge_on is None else chosen("--judge-on", judge_on)
    if judged is not None and fit_on is None:
        fitting = trucks.keys() - judged
    else:
        fitting = chosen("--split" if fit_on is None else "--fit-on", fit_on)
    judged = trucks.keys() - fitting if judged is None else judged
    if both := fitting & judged:
        raise InputError(f"--fit-on and --judge-on both name {min(both)}")
    if not (fitting and judged):
        raise InputError(
            f"no unit is left to {'judge' if fitting else 'fit on'}: choose some with "
            "--fit-on COLUMN=VALUE"
        )
    return [Fold(fitting, judged)]


def _matching(
    trucks: Mapping[str, Row], split: str | Path | None, flag: str, condition: str | None
) -> list[str]:
    column, equals, value = (part.strip() for part in (condition or "").partition("="))
    if condition is not None and not (column and equals):
        raise InputError(f'{flag} "{condition}" is not of the form COLUMN=VALUE')
    if split is None:
        if column not in next(iter(trucks.values())):
            raise InputError(
                f'{flag}: the view trucks has no column "{column}"; for a column of your own '
                "file, name that with --split"
            )
        vins, cells = list(trucks), [str(truck[column] or "") for truck in trucks.values()]
    else:
        table = open_table(split, ReadOptions(), [*VEHICLE_COLUMNS, column])
        vins = table.labels(table.first_column(VEHICLE_COLUMNS) or "vin")
        if condition is None:
            return vins
        cells = table.labels(column, required=False)
    return [vin for vin, cell in zip(vins, cells, strict=True) if cell.lower() == value.lower()]
