"""`fleetwear versions`: what a store has learned, and pinning a version."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from fleetwear.cli.options import JsonFlag, StoreArgument
from fleetwear.cli.output import print_json, print_table, print_toml, say, warn
from schemas.errors import InputError

if TYPE_CHECKING:
    from fleetwear.workflows.store.versions import LearnedVersion, Versions

_HEADERS = (
    *("version", "from", "component", "lives", "failures", "prior expects", "former expects"),
    *("mode", "shape", "scale", "constant hazard", "remark"),
)


def command(
    location: StoreArgument,
    show: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print this version's model as TOML.")
    ] = None,
    pin: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Keep to this version; `prior` is your own model."),
    ] = None,
    back: Annotated[
        bool, typer.Option("--back", help="Pin the version before the one in force.")
    ] = False,
    unpin: Annotated[
        bool, typer.Option("--unpin", help="Follow the latest version again.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """List the versions that --learn has fitted, with their evidence; pin one, or go back.

    A pin is for the stops that have not passed, and is safe while workers run.
    """
    from fleetwear.workflows.store import versions
    from schemas.model_file import dump_model

    changes = (pin is not None) + back + unpin
    if changes + (show is not None) > 1:
        raise InputError("give only one of --show, --pin, --back and --unpin")
    if show is not None:
        model = versions.version_model(location, show)
        if as_json:
            print_json(model)
        else:
            print_toml(dump_model(model))
        return
    if back:
        found = versions.roll_back_version(location)
    else:
        found = versions.pin_version(location, pin) if changes else versions.list_versions(location)
    if changes and not found.live:
        warn(f"the decisions follow with the next replay, or with `fleetwear rebuild {location}`")
    if as_json:
        print_json(found)
        return
    if found.versions and not changes:
        print_table(_HEADERS, [row for version in found.versions for row in _rows(version)])
    say(_standing(found))
    if changes and found.live:
        say("Running workers review the open decisions within seconds.")


def _rows(version: "LearnedVersion") -> Iterator[list[object]]:
    for component, own in version.evidence.items():
        remarks = [own.note, "held back by the step limit" * own.held_back]
        remarks.append("of an earlier model" * (not version.of_present_model))
        for mode, life in version.lives[component].items():
            yield [
                *(version.name, version.since.date(), component, own.lives, own.failures),
                *(own.expected_by_prior, own.expected_by_previous, mode),
                *(life.shape, life.scale, life.constant_hazard, "; ".join(filter(None, remarks))),
            ]


def _standing(found: "Versions") -> str:
    if not found.learning:
        return "Your own model is in force. Give --learn to a replay or a worker to refit it."
    name = "Your own model" if found.in_force == "prior" else f"Version {found.in_force}"
    if found.pinned:
        return f"{name} is in force, and pinned until --unpin."
    if not any(version.of_present_model for version in found.versions):
        return (
            f"{name} is in force. The first version comes two weeks into the quarter after the "
            "fleet has sent both a record and a replacement."
        )
    return f"{name} is in force."
