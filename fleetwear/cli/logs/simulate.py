"""`fleetwear simulate`: write a simulated fleet's logs."""

import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from fleetwear.cli.options import JsonFlag, ModelFile
from fleetwear.cli.output import print_json, progress, say
from schemas.errors import InputError

Trucks = Annotated[int, typer.Option(help="How many trucks to simulate.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same fleet.")]
End = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="When the records end: a date, or `now`. By default fixed."),
]
WORLD = "The true world, unknown to the advice"
World = Annotated[
    Path | None,
    typer.Option(help="A model file by which parts really fail.", rich_help_panel=WORLD),
]
LifeFactor = Annotated[
    float, typer.Option(help="Parts last this many times as long.", rich_help_panel=WORLD)
]
RandomFailures = Annotated[
    float,
    typer.Option(
        help="Failures a year of each part, whatever its age, on top of its modes'.",
        rich_help_panel=WORLD,
    ),
]
Weather = Annotated[
    Literal["unseen", "exact"],
    typer.Option(
        help="Each month's corrosion varies unseen, or is exactly its region's.",
        rich_help_panel=WORLD,
    ),
]


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the files to.")],
    trucks: Trucks = 98,
    months: Annotated[
        int, typer.Option(help="Months of records; 0 for each truck's whole contract.")
    ] = 12,
    end: End = None,
    every_km: Annotated[float, typer.Option(help="Send a record every so many km.")] = 50,
    starts: Annotated[bool, typer.Option(help="Send a record at every engine start.")] = True,
    unconnected_share: Annotated[
        float, typer.Option(help="The share of trucks that send no records.")
    ] = 0,
    silent_share: Annotated[
        float, typer.Option(help="The share of trucks that stop sending before the end.")
    ] = 0,
    messy_share: Annotated[
        float,
        typer.Option(help="The share that is bought used, renewed, sold, unheard or booked twice."),
    ] = 0,
    follow_advice: Annotated[
        bool, typer.Option("--follow-advice", help="Dealers follow the optimal rule, and call-ins.")
    ] = False,
    status_format: Annotated[
        Literal["parquet", "csv"], typer.Option("--format", help="The status log's format.")
    ] = "parquet",
    world: World = None,
    life_factor: LifeFactor = 1,
    random_failures: RandomFailures = 0,
    weather: Weather = "exact",
    seed: Seed = 0,
    model_file: ModelFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a fleet on European roads, whose parts fail as the model says."""
    from fleetwear.workflows.simulate import simulate_fleet
    from replay.simulator.simulation import FleetSettings
    from schemas.model_file import load_model

    settings = FleetSettings(
        trucks=trucks,
        months=months or None,
        end=end_time(end),
        seed=seed,
        every_km=every_km,
        starts=starts,
        unconnected_share=unconnected_share,
        silent_share=silent_share,
        follow_advice=follow_advice,
        messy_share=messy_share,
        world=load_model(world) if world else None,
        life_factor=life_factor,
        random_failures=random_failures,
        weather=weather,
    )
    with progress("Simulating", 100) as advance:
        fleet = simulate_fleet(
            load_model(model_file),
            out=out,
            settings=settings,
            status_format=status_format,
            on_progress=lambda share: advance(100 * share),
        )
    files = fleet.files
    named = {**files._asdict(), "trucks": files.trucks}
    paths = {name: str(path) for name, path in named.items() if isinstance(path, Path)}
    if as_json:
        counts = {"trucks": trucks, "records": files.records, "failures": fleet.failures}
        counts["replacements"] = fleet.replacements
        print_json({"simulated": True, "end": settings.end, **counts, "files": paths})
        return
    say(
        f"Simulated {trucks:,} trucks up to {settings.end:%Y-%m-%d}: {files.records:,} records and "
        f"{fleet.replacements:,} replacements, {fleet.failures:,} of them after a failure."
    )
    words = ["fleetwear", "replay", paths.pop("status")]
    for name, path in {**paths, **({"model": str(model_file)} if model_file else {})}.items():
        words += [f"--{name}", path]
    say(f"Next: {shlex.join(words)} --out STORE")


def end_time(text: str | None) -> datetime:
    """The time that `--end` names."""
    from replay.simulator.simulation import DEFAULT_END

    if text is None:
        return DEFAULT_END
    if text.lower() == "now":
        return datetime.now(UTC).replace(microsecond=0)
    try:
        end = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'--end: "{text}" is not a date such as 2025-10-01, or "now"') from None
    return end if end.tzinfo else end.replace(tzinfo=UTC)
