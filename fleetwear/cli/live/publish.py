"""`fleetwear publish`: send logs and the other inputs to Kafka."""

from typing import Annotated

import typer

from fleetwear.cli.inputs import with_inputs
from fleetwear.cli.live.kafka_options import with_kafka_options
from fleetwear.cli.options import JsonFlag, ModelFile
from fleetwear.cli.output import print_json, progress, say
from fleetwear.cli.summary import print_causes
from replay.inputs import Inputs
from streams.kafka.settings import KafkaSettings


@with_kafka_options
@with_inputs
def command(
    inputs: Inputs,
    kafka: KafkaSettings,
    rate: Annotated[float | None, typer.Option(help="At most this many records a second.")] = None,
    speed: Annotated[
        float | None, typer.Option(help="Seconds of the log for each second; 1 is real time.")
    ] = None,
    model_file: ModelFile = None,
    json: JsonFlag = False,
) -> None:
    """Send logs to Kafka in time order, after the trucks, contracts, stops and replacements."""
    from replay.publish import Pace, publish_inputs
    from schemas.model_file import load_model

    pace, model = Pace(rate, speed), load_model(model_file)
    with progress("Records read plus records sent") as advance:
        summary, logs = publish_inputs(inputs, kafka, model=model, pace=pace, on_progress=advance)
    if json:
        print_json(summary)
    else:
        say(
            f"Read {summary.read:,} records: {summary.sent:,} sent, {summary.rejected:,} rejected, "
            f"{summary.repaired:,} fields repaired."
        )
        print_causes(summary)
        say(
            f"Sent {f'{summary.trucks:,} trucks, ' * bool(summary.trucks)}{summary.contracts:,} "
            f"contracts, {summary.stops:,} stops and {summary.replacements:,} replacements."
        )
    logs.check_usable()
