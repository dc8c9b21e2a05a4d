"""The `fleetwear` command: finds the subcommand, runs it, and sets the exit status."""

import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated

import typer

from fleetwear.cli.output import say, warn
from schemas.errors import InputError, ServiceError

_PANELS = {
    "From logs": ("demo", "replay", "rebuild", "simulate"),
    "Live": ("worker", "poll", "publish", "alerts", "serve", "compact"),
    "Results": ("report", "explain", "query"),
    "Models and plans": ("policy", "fit", "backtest", "model", "schema"),
}
_PLANS = ("contract", "spares", "interval", "limit", "oil", "usage", "vehicle", "reserve", "rank")
_WRONG_PATH = (FileExistsError, IsADirectoryError, NotADirectoryError)


def build_app(arguments: Sequence[str] = ()) -> typer.Typer:
    """The command tree. If `arguments` name a command, only that one is imported."""
    app = _group("Condition-based maintenance decisions for trucks.", _main_options)
    panels = {name: panel for panel, names in _PANELS.items() for name in names}
    wanted = _named(arguments[:1], [*panels, "plan"])
    for name in wanted:
        if name != "plan":
            _add(app, f"fleetwear.cli.{name}", panels[name])
    if "plan" in wanted:
        plan = _group("Plan contracts, spares, intervals, limits and fleet renewal.")
        for name in _named(arguments[1:2], _PLANS):
            _add(plan, f"fleetwear.cli.plan.{name}")
        app.add_typer(plan, name="plan", rich_help_panel="Models and plans")
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 done, 2 bad usage or unusable input, 1 anything else."""
    if arguments is None:
        arguments = sys.argv[1:]
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is worth a thread
        if arguments[:1] != ["fit"]:
            sys.meta_path.insert(0, _NoPandas())
    try:
        build_app(arguments)(args=list(arguments), prog_name="fleetwear")
    except InputError as error:
        warn(str(error), label="error")
        sys.exit(2)
    except _WRONG_PATH as error:
        warn(_describe(error), label="error")
        sys.exit(2)
    except (ServiceError, OSError) as error:
        warn(_describe(error), label="error")
        sys.exit(1)


def _describe(error: Exception) -> str:
    if not isinstance(error, OSError) or error.filename is None:
        return str(error)
    cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
    return f"{error.filename2 or error.filename}: {cause}"


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"fleetwear {version('fleetwear')}")
        raise typer.Exit


def _main_options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


class _NoPandas:
    """Arrow and DuckDB import pandas whenever it is installed, which takes half a second."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _group(summary: str, options: Callable[..., None] = lambda: None) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    # Without a callback, typer would run a lone command with no name.
    app.callback(help=summary)(options)
    return app


def _add(group: typer.Typer, module: str, panel: str | None = None) -> None:
    command = import_module(module).command
    # typer would keep a docstring's line breaks, and wrap its lines again.
    text = "\n\n".join(" ".join(part.split()) for part in (command.__doc__ or "").split("\n\n"))
    group.command(module.rpartition(".")[2], help=text, rich_help_panel=panel)(command)


def _named(argument: Sequence[str], names: Sequence[str]) -> Sequence[str]:
    return argument if argument and argument[0] in names else names
