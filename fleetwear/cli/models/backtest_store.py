"""What `fleetwear backtest DIR` prints."""

from collections.abc import Collection
from pathlib import Path

from fleetwear.cli.output import print_json, print_table, say, warn
from fleetwear.plots.backtest_store import plot_store_backtest
from fleetwear.workflows.backtest_store import StoreBacktest, policy_labels
from replay.backtest.comparison import Estimate
from replay.backtest.held_out.comparison import ComponentFigures
from replay.backtest.held_out.results import Figures
from schemas.model import Component
from streams.wording import counted, figure


def show_backtest(
    backtest: StoreBacktest, plot: Path | None, models: Path | None, as_json: bool
) -> None:
    for warning in backtest.warnings:
        warn(warning)
    components = backtest.components
    units = counted(backtest.units, "simulated unit" if backtest.simulated else "unit")
    title = f"{', '.join(components)} on {units} held out from the fit"
    if as_json:
        print_json(backtest)
    else:
        currency = f" in {backtest.currency}" * bool(backtest.currency)
        say(f"{title}.")
        say(f"Figures{currency} per unit and year, with {backtest.confidence:.0%} intervals.")
        for name, own in components.items():
            _print_component(name, own)
        if len(components) > 1:
            say("\nTogether, for a unit that has all these parts:")
            _print_figures(backtest, components.values())
    # Last, so that a bad name does not lose a long run's figures.
    for path in backtest.write_models(models) if models else ():
        warn(f"Wrote {path}", label="")
    if plot:
        plot_store_backtest(plot, backtest, title)


def _print_component(name: str, own: ComponentFigures) -> None:
    say(
        f"\n{name}: {counted(own.failures, 'failure')} in {own.lives:,} lives, up to an age of "
        f"{counted(own.horizon_months, 'month')}."
    )
    _print_figures(own, [own])
    for number, fit in enumerate(own.fits, 1):
        every = fit.fixed_interval_months
        lives = f"{counted(fit.units, 'unit')} with {counted(fit.failures, 'failure')}"
        say(f"Fit {number}, on {lives}:")
        say(f"  fixed interval: {counted(every, 'month') if every else 'none pays'}")
        say(f"  age policy: {_described(fit.age_model.components[name])}")
        say(f"  live policy: {_described(fit.live_model.components[name])}")
        if versions := fit.learned_versions:
            say(f"  that is the last of {counted(len(versions), 'learned version')}")
        if fit.dropped_signals:
            say(f"  readings that did not help: {', '.join(fit.dropped_signals)}")


def _print_figures(figures: Figures, components: Collection[ComponentFigures]) -> None:
    labels = policy_labels(components)
    rows = [
        (
            labels[policy],
            _with_interval(result.cost),
            None if policy == "run_to_failure" else _with_interval(result.saving),
            None if policy == "run_to_failure" else f"{result.saving_share.mean:.1%}",
            f"{result.breakdowns.mean:.3f}",
            f"{result.preventive_replacements:.3f}",
        )
        for policy, result in figures.policies.items()
    ]
    print_table(["Policy", "Cost", "Saving", "Share", "Breakdowns", "Planned"], rows)
    live = figures.policies["live_policy"]
    if live.call_ins:
        say(f"Of the live policy's planned replacements, {live.call_ins:.3f} are call-ins.")
    say(_verdict("running to failure", live.saving))
    say(_verdict("the fixed interval", figures.live_saving_on_fixed_interval))
    say(_verdict("the age policy", figures.live_saving_on_age_policy))


def _verdict(other: str, saving: Estimate) -> str:
    if saving.low == saving.high == 0:
        return f"The live policy does just the same as {other}."
    if saving.high < 0:
        loss = Estimate(-saving.mean, -saving.high, -saving.low)
        return f"The live policy costs {_with_interval(loss)} more than {other}."
    if saving.low > 0:
        return f"The live policy saves {_with_interval(saving)} on {other}."
    return (
        f"The live policy is not shown to beat {other}: the saving of {_with_interval(saving)} "
        "may be zero."
    )


def _described(part: Component) -> str:
    if part.rule != "optimal":
        return f'the model\'s own rule "{part.rule}", at {part.replace_at:g}'
    lives = [
        f"{name} with shape {mode.shape:.3g} and scale {figure(mode.scale)} {mode.unit}"
        for name, mode in part.modes.items()
        if mode.shape and mode.scale
    ]
    return "; ".join([*lives, *([f"signals {', '.join(part.signals)}"] if part.signals else [])])


def _with_interval(estimate: Estimate) -> str:
    largest = max(abs(estimate.low), abs(estimate.high))
    decimals = 0 if largest >= 1000 else 1 if largest >= 3 else 3
    mean, low, high = (f"{x:z,.{decimals}f}" for x in (estimate.mean, estimate.low, estimate.high))
    return f"{mean} ({low} to {high})"
