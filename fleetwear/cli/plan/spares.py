"""`fleetwear plan spares`: the parts that a fleet will need, from a scenario or from a store."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, progress, say, warn
from fleetwear.cli.plan.options import FromComponent
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from fleetwear.workflows.plan.dealer_spares import DealerSpares
    from fleetwear.workflows.plan.spares import FleetSpares

# A dealer's rows below this would print as zeros.
_LEAST_SHOWN = 0.005

_Number = float | None
_Whole = int | None


@with_reading_flags
def command(
    file: Annotated[
        Path | None, typer.Argument(help="A TOML scenario; flags take the place of its values.")
    ] = None,
    vehicles: Annotated[_Whole, typer.Option(help="The size of the fleet.")] = None,
    entry_years: Annotated[
        _Whole, typer.Option(min=1, max=50, help="They enter service evenly over so many years.")
    ] = None,
    years: Annotated[_Whole, typer.Option(help="How far to look ahead.")] = None,
    use_per_year: Annotated[
        _Number, typer.Option(help="A vehicle's yearly use, in the unit of the scale.")
    ] = None,
    shape: Annotated[_Number, typer.Option(help="The Weibull shape of the life.")] = None,
    scale: Annotated[_Number, typer.Option(help="Its scale.")] = None,
    service_level: Annotated[
        _Number, typer.Option(help="The chance that the stock is enough.", show_default="0.95")
    ] = None,
    cap_per_year: Annotated[_Number, typer.Option(help="The contract's cap on use.")] = None,
    store: Annotated[
        str | None, typer.Option(metavar="DIR", help="Forecast by dealer, for this store's trucks.")
    ] = None,
    months: Annotated[
        _Whole, typer.Option(help="With --store: calendar months ahead.", show_default="12")
    ] = None,
    dealer: Annotated[str | None, typer.Option(help="With --store: show this dealer.")] = None,
    save: Annotated[
        bool, typer.Option("--save", help="With --store: keep the forecast as its `demand` view.")
    ] = False,
    model: ModelFile = None,
    component: FromComponent = None,
    plot: PlotFile = None,
    json: JsonFlag = False,
    *,
    options: ReadOptions,
) -> None:
    """Expected failures and the stock that covers them: by year, or by dealer and month."""
    if store is not None:
        from fleetwear.plots.dealer_spares import plot_dealer_spares
        from fleetwear.workflows.plan.dealer_spares import forecast_dealer_spares

        others = (file, vehicles, entry_years, years, use_per_year, shape, scale, cap_per_year)
        if any(value is not None for value in others):
            raise InputError("--store takes the fleet and the lives from the store, not a scenario")
        with progress("forecasting", total=1) as advance:
            by_dealer = forecast_dealer_spares(
                store,
                months=12 if months is None else months,
                service_level=0.95 if service_level is None else service_level,
                dealer=dealer,
                component=component,
                save=save,
                model=model,
                on_progress=advance,
            )
        for warning in by_dealer.warnings:
            warn(warning)
        if plot:
            plot_dealer_spares(by_dealer, plot)
        _show_dealers(by_dealer, json)
        return
    if save or months is not None or dealer is not None:
        raise InputError("--months, --dealer and --save go with --store")

    from fleetwear.plots.spares import plot_spares
    from fleetwear.workflows.plan.spares import forecast_spares

    spares = forecast_spares(
        file,
        vehicles=vehicles,
        entry_years=entry_years,
        years=years,
        use_per_year=use_per_year,
        shape=shape,
        scale=scale,
        service_level=service_level,
        cap_per_year=cap_per_year,
        model=model,
        component=component,
        options=options,
    )
    if plot:
        plot_spares(spares, plot)
    if json:
        print_json(_json(spares))
    else:
        _show(spares)


def _json(spares: "FleetSpares") -> dict[str, Any]:
    return {
        "expected": spares.expected,
        "stock": spares.stock,
        "service_level": spares.service_level,
        "years": [year._asdict() for year in spares.years],
        "profiles": [profile._asdict() for profile in spares.profiles],
        "mean_use_per_year": spares.mean_use_per_year,
        "cap_per_year": spares.cap_per_year,
        "cap_exceeded": spares.cap_exceeded,
    }


def _show(spares: "FleetSpares") -> None:
    if len(spares.profiles) > 1:
        print_table(
            ["profile", "share of periods", "use a year at that pace"],
            [[p.name, f"{p.share:.1%}", p.use_per_year] for p in spares.profiles],
        )
        say()
    print_table(
        ["year", "vehicles", "failures", "stock", "failures so far", "stock so far"],
        [[f"{n:,.1f}" if isinstance(n, float) else f"{n:,}" for n in row] for row in spares.years],
    )
    say(
        f"\nExpect {spares.expected:,.1f} failures in all. A stock of {spares.stock:,} "
        f"covers them with a chance of {100 * spares.service_level:g}%."
    )
    if spares.cap_per_year is not None:
        verdict = "passes" if spares.cap_exceeded else "stays within"
        use, cap = spares.mean_use_per_year, spares.cap_per_year
        say(f"Mean use, {use:,.6g} a year, {verdict} the cap of {cap:,.6g}.")


def _show_dealers(spares: "DealerSpares", json: bool) -> None:
    expected, level = spares.expected, spares.service_level
    if json:
        print_json({"expected": expected, "service_level": level, "demand": spares.demand})
    elif spares.demand:
        print_table(
            ["dealer", "component", "month", "preventive", "corrective", "stock"],
            [
                [
                    *(row.dealer or "(none)", row.component, f"{row.month:%Y-%m}"),
                    *(f"{row.preventive:,.2f}", f"{row.corrective:,.2f}", row.stock),
                ]
                for row in spares.demand
                if row.expected >= _LEAST_SHOWN or row.stock
            ],
        )
        say(
            f"\nExpect {expected:,.1f} parts in all. Each stock covers its month with a chance of "
            f"{100 * level:g}%."
        )
