"""Models and stores, given as objects or as paths, and the component to take values from."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from schemas.model import Component, Model
from schemas.model_file import load_model

if TYPE_CHECKING:
    from streams.store.store import Store


class ChosenComponent(NamedTuple):
    model: Model
    name: str
    component: Component


def as_store(store: "Store | str | Path") -> "Store":
    """The store, opened if need be. Raises InputError if there is none at that location."""
    from streams.store.store import Store

    return store if isinstance(store, Store) else Store.open(store)


def as_model(model: Model | str | Path | None, store: "Store | str | Path | None" = None) -> Model:
    """The model or model file given, or else the store's model, or else the built-in one."""
    if isinstance(model, Model):
        return model
    return (
        as_store(store).read_model() if model is None and store is not None else load_model(model)
    )


def choose_component(
    model: Model | str | Path | None,
    name: str | None,
    needed: bool,
    suits: Callable[[Component], bool],
    store: "Store | str | Path | None" = None,
) -> ChosenComponent | None:
    """The named component, or else the model's first that `suits`.

    With no name and no store, one is chosen only if a model is given and `needed` says that the
    other arguments leave a gap. Raises InputError for an unknown name.
    """
    if name is None and store is None and (model is None or not needed):
        return None
    model = as_model(model, store)
    suitable = (key for key, component in model.components.items() if suits(component))
    return ChosenComponent(model, *model.component(name or next(suitable, None)))
