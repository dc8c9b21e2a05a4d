"""`--help` without Python's type names for flags and lists."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """typer would print `--json <bool>`. It adds `--help` itself, so options cannot say this."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif parameter.nargs == -1:
            parameter.display_type_rich = lambda ctx: None  # or `LOG <list[Path]>`
    return parameters
