"""`fleetwear demo`: simulate a fleet, replay it, and write the report."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from fleetwear.cli.options import JsonFlag, ModelFile
from fleetwear.cli.output import print_json, print_table, progress, say, warn
from fleetwear.cli.simulate import End, Seed, Trucks, end_time


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The store. An earlier demo in it is replaced.")
    ] = Path("out/demo"),
    trucks: Trucks = 300,
    end: End = None,
    seed: Seed = 0,
    model_file: ModelFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a fleet, run it through the pipeline, and write DIR/report.html."""
    from fleetwear.demo import demo_fleet, empty_demo_store, replay_files
    from fleetwear.report.page import write_report
    from fleetwear.report.source import Source
    from fleetwear.report.standing import open_decisions
    from replay.simulator.files import write_fleet
    from schemas.model_file import load_model
    from streams.wording import counted, money, words

    simulation = demo_fleet(load_model(model_file), trucks, end_time(end), seed)
    store = empty_demo_store(out)
    warn(f"Simulating {counted(trucks, 'truck')}", label="1/3")
    with progress("Days", simulation.days) as advance:
        files = write_fleet(simulation, out / "input", on_day=advance)
    warn(f"Replaying {files.records:,} records (a first run also compiles)", label="2/3")
    with progress("Records", files.records) as advance:
        summary = replay_files(files, store, simulation, advance)
    warn("Making the report", label="3/3")
    report = out / "report.html"
    with progress("Report", 100) as advance:
        headline = write_report(store, report, on_progress=lambda share: advance(100 * share))
    if as_json:
        places = {"store": str(out), "input": str(out / "input"), "report": str(report)}
        print_json({**places, "records": summary.accepted, **headline._asdict()})
        return
    due = [part for part in open_decisions(Source(store)) if part.action == "replace"]
    say(f"Simulated fleet: {counted(len(due), 'part')} to replace at the coming stops.")
    if due:
        rows = [
            (p.stop_date, p.dealer, p.vin, words(p.component), money(p.expected_saving, ""))
            for p in due
        ]
        saving = f"Expected saving {simulation.model.currency}".strip()
        print_table(["Stop", "Dealer", "Truck", "Replace", saving], rows)
        say(f"\nAsk why: {shlex.join(['fleetwear', 'explain', str(out), due[0].vin])}")
    say(f"Open the report: {report.resolve().as_uri()}")
