"""Parameters that come from a flag, or else from a file or a component of the model."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple, TypeVar

import typer

from schemas.errors import InputError
from schemas.model import Component, Model
from schemas.model_file import load_model

_Value = TypeVar("_Value")

FromComponent = Annotated[
    str | None,
    typer.Option("--component", help="Take what no flag gives from this component of the model."),
]
PreventiveCost = Annotated[
    float | None, typer.Option("--preventive", help="The cost of a replacement at a stop.")
]
CorrectiveCost = Annotated[
    float | None, typer.Option("--corrective", help="The cost of a failure, downtime included.")
]


class Chosen(NamedTuple):
    model: Model
    name: str
    component: Component


def choose_component(
    model_file: Path | None,
    name: str | None,
    needed: bool,
    suits: Callable[[Component], bool],
    store: str | None = None,
) -> Chosen | None:
    """The named component, or else, if flags leave a gap, the model's first that suits.

    The model is the file's, or else the store's, or else the built-in one.
    """
    if name is None and store is None and (model_file is None or not needed):
        return None
    if store is None or model_file is not None:
        model = load_model(model_file)
    else:
        from streams.store.store import Store

        model = Store.open(store).read_model()
    suitable = (key for key, component in model.components.items() if suits(component))
    return Chosen(model, *model.component(name or next(suitable, None)))


def first_of(*values: _Value | None) -> _Value | None:
    return next((value for value in values if value is not None), None)


def required(flag: str, *values: _Value | None, otherwise: str = "a --component") -> _Value:
    """The first value that is given. Raises InputError, naming the flag, if none is."""
    value = first_of(*values)
    if value is None:
        raise InputError(f"{flag} is missing: give it, or {otherwise} that has it")
    return value


def number(flag: str, text: str) -> float:
    """A number of 0 or more, from a flag that takes other text too."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f'{flag}: "{text}" is not a number of 0 or more')
    return value


def number_list(flag: str, text: str) -> list[float]:
    """`1.3,1.5`."""
    return [number(flag, part) for part in text.split(",")]


def named_numbers(flag: str, pairs: Sequence[str]) -> dict[str, float]:
    """`NAME=NUMBER`, repeated or with commas."""
    found: dict[str, float] = {}
    for pair in (part for given in pairs for part in given.split(",")):
        name, _, text = (part.strip() for part in pair.rpartition("="))
        if not name:
            raise InputError(f'{flag} "{pair}" is not of the form NAME=NUMBER')
        if name in found:
            raise InputError(f"{flag}: {name} is given twice")
        found[name] = number(f"{flag} {name}", text)
    return found
