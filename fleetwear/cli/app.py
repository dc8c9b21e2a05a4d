"""The `fleetwear` command: finds the subcommand, runs it, and sets the exit status."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated

import typer

from fleetwear.cli.help import Command, Group
from fleetwear.cli.output import command_output, say, warn
from fleetwear.cli.process import ending_safely, prepare_process, start_over
from schemas.errors import InputError, Restart, ServiceError

_LOGS, _LIVE, _RESULTS, _MODELS = "From logs", "Live", "Results", "Models and plans"
_STORE = "Care of a store"
# Each command's module in this package, and its panel in --help.
_COMMANDS = {
    "demo": ("logs.demo", _LOGS),
    "replay": ("logs.replay", _LOGS),
    "rebuild": ("logs.rebuild", _LOGS),
    "simulate": ("logs.simulate", _LOGS),
    "worker": ("live.worker", _LIVE),
    "poll": ("live.poll", _LIVE),
    "publish": ("live.publish", _LIVE),
    "alerts": ("live.alerts", _LIVE),
    "serve": ("live.serve", _LIVE),
    "report": ("results.report", _RESULTS),
    "explain": ("results.explain", _RESULTS),
    "query": ("results.query", _RESULTS),
    "versions": ("store.versions", _STORE),
    "check": ("store.check", _STORE),
    "backup": ("store.backup", _STORE),
    "erase": ("store.erase", _STORE),
    "compact": ("store.compact", _STORE),
    "policy": ("models.policy", _MODELS),
    "fit": ("fit.command", _MODELS),
    "backtest": ("models.backtest", _MODELS),
    "model": ("models.model", _MODELS),
    "schema": ("models.schema", _MODELS),
}
_PLANS = ("contract", "spares", "interval", "limit", "oil", "usage", "vehicle", "reserve", "rank")
_WRONG_PATH = (FileExistsError, IsADirectoryError, NotADirectoryError)


def build_app(arguments: Sequence[str] = ()) -> typer.Typer:
    """The command tree. If `arguments` name a command, only that one is imported."""
    app = _group("Condition-based maintenance decisions for trucks.", _main_options)
    wanted = _named(arguments[:1], [*_COMMANDS, "plan"])
    for name in wanted:
        if name in _COMMANDS:
            _add(app, name, *_COMMANDS[name])
    if "plan" in wanted:
        plan = _group("Plan contracts, spares, intervals, limits and fleet renewal.")
        for name in _named(arguments[1:2], _PLANS):
            _add(plan, name, f"plan.{name}")
        app.add_typer(plan, name="plan", rich_help_panel=_MODELS)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 done, 2 bad usage or unusable input, 1 anything else."""
    if arguments is None:
        prepare_process(sys.argv[1:])
        with ending_safely():
            _run(sys.argv[1:])
    else:
        _run(arguments)


def _run(arguments: Sequence[str]) -> None:
    try:
        with command_output():
            build_app(arguments)(args=list(arguments), prog_name="fleetwear")
    except Restart:
        start_over(arguments)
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


def _group(summary: str, options: Callable[..., None] = lambda: None) -> typer.Typer:
    app = typer.Typer(
        cls=Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    # Without a callback, typer would run a lone command with no name.
    app.callback(help=summary)(options)
    return app


def _add(group: typer.Typer, name: str, module: str, panel: str | None = None) -> None:
    command = import_module(f"fleetwear.cli.{module}").command
    # typer would keep a docstring's line breaks, and wrap its lines again.
    text = "\n\n".join(" ".join(part.split()) for part in (command.__doc__ or "").split("\n\n"))
    group.command(name, cls=Command, help=text, rich_help_panel=panel)(command)


def _named(argument: Sequence[str], names: Sequence[str]) -> Sequence[str]:
    return argument if argument and argument[0] in names else names
