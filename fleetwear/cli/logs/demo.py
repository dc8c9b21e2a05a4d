"""`fleetwear demo`: simulate a fleet, replay it, and write the report."""

import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated

import typer

from fleetwear.cli.logs.simulate import End, Seed, Trucks, end_time
from fleetwear.cli.options import JsonFlag, ModelFile
from fleetwear.cli.output import print_json, print_table, progress, say, warn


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
    from fleetwear.workflows.demo import STEPS, Step, demo_model, run_demo
    from schemas.model_file import load_model
    from streams.wording import counted, money, words

    def watch(step: Step) -> AbstractContextManager[Callable[[float], None]]:
        warn(step.description, label=f"{step.number}/{STEPS}")
        return progress(step.unit, step.total)

    model = load_model(model_file) if model_file else demo_model()
    demo = run_demo(model, out=out, trucks=trucks, end=end_time(end), seed=seed, watch=watch)
    if as_json:
        places = {"store": str(out), "input": str(demo.input_folder), "report": str(demo.report)}
        print_json({**places, "records": demo.records, **demo.headline._asdict()})
        return
    due, called = demo.to_replace, len({part.vin for part in demo.to_call_in})
    say(
        f"Simulated fleet: {counted(len(due), 'part')} to replace at the coming stops"
        + (f", and {counted(called, 'truck')} to call in before them." if called else ".")
    )
    if not model_file:
        say("The alternator's parameters and the set-up cost are assumed.")
    if due:
        rows = [
            (p.stop_date, p.dealer, p.vin, words(p.component), money(p.expected_saving, ""))
            for p in due
        ]
        saving = f"Expected saving {model.currency}".strip()
        print_table(["Stop", "Dealer", "Truck", "Replace", saving], rows)
        say("")
    examples = {"Ask about a signal": demo.signalled, "Ask about a shared stop": demo.grouped}
    if due and not any(examples.values()):
        examples = {"Ask why": due[0]}
    for label, part in examples.items():
        if part:
            say(f"{label}: {shlex.join(['fleetwear', 'explain', str(out), part.vin])}")
    say(f"Open the report: {demo.report.resolve().as_uri()}")
