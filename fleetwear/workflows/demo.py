"""The demo: a simulated fleet, its replay, and its report."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files as package_files
from pathlib import Path

from msgspec.structs import replace

from fleetwear.report.page import Headline, write_report
from fleetwear.report.source import Source
from fleetwear.report.standing import Standing, open_call_ins, open_decisions
from replay.files import replay_logs
from replay.simulator.files import write_fleet
from replay.simulator.label import VIN_PATTERN
from replay.simulator.simulation import DEFAULT_END, FleetSettings, Simulation
from schemas.errors import InputError
from schemas.model import Model
from schemas.model_file import dump_model, load_model, parse_model
from streams.store.catalog import Catalog
from streams.store.layout import DAMAGED, TABLES, Kind
from streams.store.log import new_id
from streams.store.store import Store
from streams.wording import counted


@dataclass(frozen=True)
class Step:
    """One of the demo's steps, with the amount of work in it."""

    number: int
    description: str
    unit: str
    total: float


# Entered for the length of a step. What it yields is told of the work done.
StepWatcher = Callable[[Step], AbstractContextManager[Callable[[float], None]]]
STEPS = 3


@dataclass(frozen=True, kw_only=True)
class Demo:
    """What a demo wrote, and what it found."""

    input_folder: Path
    report: Path
    records: int
    headline: Headline
    to_replace: list[Standing]  # at the coming stops, soonest first
    to_call_in: list[Standing]

    @property
    def grouped(self) -> Standing | None:
        """The soonest replacement that shares its stop's set-up."""
        return next((part for part in self.to_replace if part.together_with), None)

    @property
    def signalled(self) -> Standing | None:
        """The call-in or replacement whose hazard a signal raises most."""

        def ratio(part: Standing) -> float:
            return max((signal.ratio for signal in part.signals), default=1.0)

        raised = [part for part in (*self.to_call_in, *self.to_replace) if ratio(part) > 1]
        return max(raised, key=ratio, default=None)


def demo_model() -> Model:
    """The built-in model, with an alternator, its signal and a set-up cost: all assumed."""
    text = (package_files("fleetwear.workflows") / "demo_model.toml").read_text("utf-8")
    built_in, added = load_model(), parse_model(text)
    components = built_in.components | added.components
    return replace(built_in, components=components, setup_cost=added.setup_cost)


def run_demo(
    model: Model,
    *,
    out: Path,
    trucks: int,
    end: datetime = DEFAULT_END,
    seed: int = 0,
    watch: StepWatcher = lambda step: nullcontext(lambda amount: None),
) -> Demo:
    """Simulate a fleet, replay it into the store `out`, and write the report there.

    The fleet's files and the model go into `out/input`. An earlier demo in `out` is replaced.
    Raises InputError if it holds other data.
    """
    simulation = demo_fleet(model, trucks, end, seed)
    store, input_folder, report = empty_demo_store(out), out / "input", out / "report.html"
    with watch(Step(1, f"Simulating {counted(trucks, 'truck')}", "Days", simulation.days)) as done:
        files = write_fleet(simulation, input_folder, on_day=done)
        (input_folder / "model.toml").write_text(dump_model(model), "utf-8")
    replaying = f"Replaying {files.records:,} records (a first run also compiles)"
    with watch(Step(2, replaying, "Records", files.records)) as done:
        summary = replay_logs(
            files.status,
            out=out,
            contracts=files.contracts,
            stops=files.stops,
            replacements=files.replacements,
            model=model,
            on_progress=done,
        )
    with watch(Step(3, "Making the report", "Report", 100)) as done:
        headline = write_report(store, report, on_progress=lambda share: done(100 * share))
    source = Source(store)
    return Demo(
        input_folder=input_folder,
        report=report,
        records=summary.accepted,
        headline=headline,
        to_replace=[part for part in open_decisions(source) if part.action == "replace"],
        to_call_in=open_call_ins(source),
    )


def demo_fleet(model: Model, trucks: int, end: datetime, seed: int) -> Simulation:
    """A fleet connected four months ago, whose parts have so far been run to failure."""
    settings = FleetSettings(
        trucks=trucks,
        months=4,
        end=end,
        seed=seed,
        every_km=100,
        unconnected_share=0.03,
        silent_share=0.01,
    )
    return Simulation(settings, model)


def empty_demo_store(folder: Path, kind: Kind = "replay") -> Store:
    """A new store, or an earlier demo's emptied. Raises InputError for one with other data."""
    store = Store.create(folder, kind)
    catalog = store.log.read()
    if catalog.listed or catalog.deployment or catalog.losses:
        [strangers] = store.query(
            "SELECT count(*) AS n FROM trucks WHERE NOT regexp_full_match(vin, ?)", [VIN_PATTERN]
        )["n"].to_pylist()
        if strangers or not (store.read_note("origin") or {}).get("demo"):
            raise InputError(f"{folder} holds data that is not a demo's; choose another --out")
    store.write_note("origin", {"simulated": True, "demo": True})
    store.upgrade()
    # Under a new id, so that nothing that still runs on the earlier demo can commit.
    store.log.begin_with(Catalog(store_id=new_id(), version=0))
    for name in (*TABLES, DAMAGED):
        for entry in store.folder.entries(name):
            store.folder.remove(entry.path)
    for _, entry in sorted(store.log.entries().items())[:-1]:
        store.folder.remove(entry.path)
    for name in store.notes().keys() - {"origin"}:
        store.remove_note(name)
    return store
