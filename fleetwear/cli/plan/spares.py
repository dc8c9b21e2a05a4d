"""`fleetwear plan spares`: the parts that a fleet will need, from a scenario or from a store."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetwear.cli.figures import figure
from fleetwear.cli.inputs import with_reading_flags
from fleetwear.cli.options import JsonFlag, ModelFile, PlotFile
from fleetwear.cli.output import print_json, print_table, say
from fleetwear.cli.plan.parameters import FromComponent, choose_component, first_of, required
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.planning.spares import SparesYear

_SERVICE_LEVEL = 0.95
_SCENARIO = "a scenario file"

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
        from fleetwear.cli.plan.spares_store import forecast

        others = (file, vehicles, entry_years, years, use_per_year, shape, scale, cap_per_year)
        if first_of(*others) is not None:
            raise InputError("--store takes the fleet and the lives from the store, not a scenario")
        level = _SERVICE_LEVEL if service_level is None else service_level
        months = 12 if months is None else months
        forecast(store, model, months, level, dealer, component, save, plot, json)
        return
    if save or first_of(months, dealer) is not None:
        raise InputError("--months, --dealer and --save go with --store")

    from decision import checks
    from decision.lives import Weibull
    from decision.planning.from_model import hazard_modes, life_of, usual_use_per_year
    from decision.planning.spares import Fleet, Profile, check_cap, plan_spares
    from fleetwear.cli.plan.spares_scenario import read_scenario, scenario_life, scenario_profiles
    from schemas.spares_scenario import SparesScenario

    scenario = read_scenario(file) if file else SparesScenario()
    life = scenario_life(scenario.life) if scenario.life else None
    profiles = None
    if file and use_per_year is None:
        profiles = scenario_profiles(scenario, file.parent, options)
    gap = life is None and None in (shape, scale)
    if chosen := choose_component(model, component, gap, lambda part: bool(hazard_modes(part))):
        life, mode = life_of(chosen.model, chosen.name)
        if profiles is None:
            use_per_year = first_of(use_per_year, usual_use_per_year(chosen.model, mode))
    if life is None or first_of(shape, scale) is not None:
        known = life if isinstance(life, Weibull) else None
        life = Weibull(
            required("--shape", shape, known.shape if known else None),
            required("--scale", scale, known.scale if known else None),
        )
    if profiles is None:
        use = required("--use-per-year", use_per_year, otherwise=_SCENARIO)
        profiles = [Profile("steady", 1.0, use)]
    entries = scenario.entries
    if entries is None or first_of(vehicles, entry_years) is not None:
        size = required("--vehicles", vehicles, sum(entries or ()) or None, otherwise=_SCENARIO)
        stages = entry_years or 1
        checks.whole("vehicles", size, at_least=1)
        entries = tuple(size // stages + (year < size % stages) for year in range(stages))

    fleet = Fleet(entries, profiles, scenario.periods_per_year)
    level = required("--service-level", service_level, scenario.service_level, _SERVICE_LEVEL)
    horizon = required("--years", years, scenario.years, otherwise=_SCENARIO)
    rows = plan_spares(life, fleet, horizon, level)
    cap = first_of(cap_per_year, scenario.cap_per_year)
    result = {
        "expected": rows[-1].cumulative_expected,
        "stock": rows[-1].cumulative_stock,
        "service_level": level,
        "years": [row._asdict() for row in rows],
        "profiles": [profile._asdict() for profile in profiles],
        "mean_use_per_year": fleet.mean_use_per_year,
        "cap_per_year": cap,
        "cap_exceeded": None if cap is None else check_cap(fleet, cap).exceeded,
    }
    if plot:
        _draw(plot, rows, level)
    if json:
        print_json(result)
    else:
        _show(result, rows)


def _show(result: dict[str, Any], rows: "list[SparesYear]") -> None:
    if len(result["profiles"]) > 1:
        print_table(
            ["profile", "share of periods", "use a year at that pace"],
            [[p["name"], f"{p['share']:.1%}", p["use_per_year"]] for p in result["profiles"]],
        )
        say()
    print_table(
        ["year", "vehicles", "failures", "stock", "failures so far", "stock so far"],
        [[f"{n:,.1f}" if isinstance(n, float) else f"{n:,}" for n in row] for row in rows],
    )
    say(
        f"\nExpect {result['expected']:,.1f} failures in all. A stock of {result['stock']:,} "
        f"covers them with a chance of {100 * result['service_level']:g}%."
    )
    if result["cap_per_year"] is not None:
        verdict = "passes" if result["cap_exceeded"] else "stays within"
        use, cap = result["mean_use_per_year"], result["cap_per_year"]
        say(f"Mean use, {use:,.6g} a year, {verdict} the cap of {cap:,.6g}.")


def _draw(path: Path, rows: "list[SparesYear]", level: float) -> None:
    years, _, *columns = zip(*rows, strict=True)
    with figure(path, width=10, height=4) as drawing:
        for index, title in enumerate(("In each year", "So far")):
            axes = drawing.add_subplot(1, 2, index + 1)
            axes.bar(years, columns[2 * index], label="expected failures")
            axes.plot(years, columns[2 * index + 1], "k.-", label=f"stock for {100 * level:g}%")
            axes.set(title=title, xlabel="year", ylabel="parts")
            axes.locator_params(axis="x", integer=True)
        axes.legend()
