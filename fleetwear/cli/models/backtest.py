"""`fleetwear backtest`: policies compared in money."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.logs.simulate import WORLD, LifeFactor, RandomFailures, Trucks, Weather
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, progress, say, warn
from fleetwear.cli.parameters import named_numbers

if TYPE_CHECKING:
    from replay.backtest.comparison import Comparison, Estimate

_STORE = "On a store's own history"
_FOR_A_STORE = ("signals", "horizon", "split", "fit_on", "judge_on", "write_models")
_FOR_BOTH = ("store", "learn", "seed", "component", "model_file", "plot", "as_json")


def _for_a_store(metavar: str, summary: str) -> Any:
    return typer.Option(metavar=metavar, help=summary, rich_help_panel=_STORE)


def command(
    context: typer.Context,
    store: Annotated[
        str | None, typer.Argument(metavar="DIR", help="A store; without one, a simulated fleet.")
    ] = None,
    trucks: Trucks = 2000,
    months: Annotated[int, typer.Option(help="The length of every contract.")] = 72,
    interval: Annotated[int, typer.Option(help="Months between service stops.")] = 6,
    mix: Annotated[
        str | None,
        typer.Option(
            metavar="SHARES",
            help="Draw each month's region from a mix, such as wet=0.5,average=0.5, instead of "
            "driving European routes.",
        ),
    ] = None,
    application: Annotated[
        str | None, typer.Option(help="The same for all. By default mixed; with --mix, general.")
    ] = None,
    km_per_year: Annotated[
        float | None, typer.Option(help="The same for all. By default it varies.")
    ] = None,
    availability_share: Annotated[
        float, typer.Option(help="The share of downtime that the contracts cover.")
    ] = 1,
    start_months: Annotated[
        int | None,
        typer.Option(help="Contracts start evenly over so many months: 1, or 72 with --learn."),
    ] = None,
    weather: Weather = "unseen",
    bias: Annotated[
        float, typer.Option(help="Corrosion runs this many times as fast.", rich_help_panel=WORLD)
    ] = 1,
    world: Annotated[
        Path | None,
        typer.Option(
            help="A model file by which parts really fail and cost.", rich_help_panel=WORLD
        ),
    ] = None,
    life_factor: LifeFactor = 1,
    random_failures: RandomFailures = 0,
    signals: Annotated[
        str | None, _for_a_store("A,B", "The readings to choose signals from, or none; else all.")
    ] = None,
    learn: Annotated[
        bool, typer.Option("--learn", help="The live policy refits its model every quarter.")
    ] = False,
    horizon: Annotated[
        int | None,
        _for_a_store("MONTHS", "The oldest age that counts; by default, as the data allow."),
    ] = None,
    split: Annotated[
        Path | None,
        _for_a_store("FILE", "A table with a column vin: alone, the units to fit on."),
    ] = None,
    fit_on: Annotated[
        str | None,
        _for_a_store("COL=VALUE", "Fit on these rows of --split, or else of the view trucks."),
    ] = None,
    judge_on: Annotated[
        str | None, _for_a_store("COL=VALUE", "Judge these rows; by default all the others.")
    ] = None,
    write_models: Annotated[
        Path | None, _for_a_store("DIR", "Write the fitted model files into this folder.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same fleet, or split.")] = 0,
    component: Annotated[
        str | None,
        typer.Option(help="By default the model's first; on a store, all with enough failures."),
    ] = None,
    model_file: ModelFile = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare maintenance policies in money, on a store's history or on a simulated fleet."""
    _refuse_other_flags(context, store is not None)
    if store is not None:
        from fleetwear.cli.models.backtest_store import show_backtest
        from fleetwear.workflows.backtest_store import backtest_store

        names = None if signals is None else [name.strip() for name in signals.split(",")]
        with progress("Backtesting", 100) as advance:
            held_out = backtest_store(
                store,
                component=component or (),
                signals=() if names == ["none"] else names,
                learn=learn,
                horizon_months=horizon,
                split=split,
                fit_on=fit_on,
                judge_on=judge_on,
                seed=seed,
                model=model_file,
                on_progress=lambda share: advance(100 * share),
            )
        show_backtest(held_out, plot, write_models, as_json)
        return

    from fleetwear.plots.backtest import plot_backtest
    from fleetwear.workflows.backtest import backtest_policies
    from replay.backtest.comparison import CONFIDENCE
    from replay.backtest.settings import BacktestSettings
    from schemas.model_file import load_model

    settings = BacktestSettings(
        trucks=trucks,
        months=months,
        interval_months=interval,
        mix=None if mix is None else named_numbers("--mix", [mix]),
        application=application,
        km_per_year=km_per_year,
        availability_share=availability_share,
        component=component,
        seed=seed,
        world=load_model(world) if world else None,
        bias=bias,
        weather=weather,
        life_factor=life_factor,
        random_failures=random_failures,
        learn=learn,
        start_months=start_months,
    )
    model = load_model(model_file)
    with progress("Backtesting", 100) as advance:
        comparison = backtest_policies(
            model, settings=settings, on_progress=lambda share: advance(100 * share), warn=warn
        )
    title = f"{comparison.component} on {trucks:,} simulated contracts of {months} months"
    if as_json:
        run = {"simulated": True, "trucks": trucks, "months": months, "confidence": CONFIDENCE}
        print_json({**run, **comparison._asdict()})
    else:
        say(f"{title}.\nFigures per contract, with {CONFIDENCE:.0%} confidence intervals.")
        _print_comparison(comparison)
    if plot:  # last, so that a bad name does not lose a long run's figures
        plot_backtest(plot, comparison, title)


def _refuse_other_flags(context: typer.Context, has_store: bool) -> None:
    from fleetwear.workflows.arguments import refuse

    given = {
        flag.opts[0].removeprefix("--"): True
        for flag in context.command.params
        if flag.name not in _FOR_BOTH
        and (flag.name in _FOR_A_STORE) != has_store
        and getattr(context.get_parameter_source(flag.name or ""), "name", "") == "COMMANDLINE"
    }
    refuse(given, "a store" if has_store else "a simulated fleet; name a store")


def _print_comparison(comparison: "Comparison") -> None:
    from fleetwear.workflows.backtest import policy_label

    rows = [
        (
            policy_label(comparison, policy),
            _with_margin(result.cost),
            None if result.predicted_cost is None else f"{result.predicted_cost:,.0f}",
            None if policy == "run_to_failure" else _with_margin(result.saving),
            _with_margin(result.breakdowns, decimals=2),
            f"{result.preventive_replacements:.2f}",
            f"{result.call_ins:.2f}",
        )
        for policy, result in comparison.policies.items()
    ]
    headings = ["Policy", "Cost", "Predicted", "Saving", "Breakdowns", "Planned", "Called in"]
    shown = None if any(result.call_ins for result in comparison.policies.values()) else -1
    print_table(headings[:shown], [row[:shown] for row in rows])
    if gain := comparison.learning_saving_on_fixed_model:
        say(
            f"Learning's saving on the fixed model: {_with_margin(gain)}, "
            f"over {len(comparison.refits)} quarterly refits. The intervals leave out the luck of "
            "learning, which one fleet's trucks share: try other seeds."
        )
    if lead := comparison.live_saving_on_fixed_interval:
        say(f"The live policy's saving on the best fixed interval: {_with_margin(lead)}.")


def _with_margin(estimate: "Estimate", decimals: int = 0) -> str:
    return f"{estimate.mean:,.{decimals}f} +/- {estimate.high - estimate.mean:,.{decimals}f}"
