"""Parameters that come from a flag, or else from a file or a component of the model."""

from collections.abc import Callable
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
