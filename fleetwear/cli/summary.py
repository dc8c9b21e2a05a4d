"""The summary that ends a run over logs."""

from typing import TYPE_CHECKING

from fleetwear.cli.output import print_json, say, warn

if TYPE_CHECKING:
    from replay.publish import PublishSummary
    from replay.summary import Summary

_IDLE = {
    "overtaken": "still cancelled, since the cancellation came first (a new id would count)",
    "unmatched": "cancelling nothing that has been booked so far",
}


def print_summary(summary: "Summary", location: str, json: bool) -> None:
    from streams.wording import counted

    if summary.counter_jumps:
        warn(
            f"an odometer or hour meter fell or leapt {counted(summary.counter_jumps, 'time')}, "
            "which added no use; see counter_jumps in the view `trucks`"
        )
    if summary.unknown_vins:
        warn(
            f"stops or replacements name {counted(len(summary.unknown_vins), 'truck')} with no "
            f"record or contract so far, such as {', '.join(summary.unknown_vins[:3])}"
        )
    for cause, inputs in summary.idle_inputs.items():
        warn(f"{_IDLE[cause]}: {counted(len(inputs), 'input')}, such as {inputs[0]}")
    for vin, time in summary.strays_ahead.items():
        warn(
            f"a record of {vin}, dated {time:%F}, lies far ahead of all the others, and does not "
            "move the clock; give --until if it is right"
        )
    for check in summary.failures:
        if check.disagree:
            warn(check.sentence)
    if summary.as_of is None:
        warn("there are no records to set the clock by, so nothing is decided; give --until")
    if json:
        print_json(summary)
        return
    if summary.read or summary.rejected_by_code:
        say(
            f"Read {counted(summary.read, 'record')}: {summary.accepted:,} accepted, "
            f"{summary.rejected:,} rejected, {counted(summary.repaired, 'field')} repaired."
        )
    print_causes(summary)
    if summary.as_of is not None:
        say(
            f"As of {summary.as_of:%F %T} UTC: {counted(summary.trucks, 'truck')}, "
            f"{counted(summary.decisions, 'decision')}, "
            f"{counted(summary.open_replacements, 'part')} to replace at coming stops."
        )
        if summary.open_call_ins:
            say(f"{counted(summary.open_call_ins, 'part')} cannot wait for a stop: see `call_ins`.")
        days = (summary.next_stop - summary.as_of.date()).days if summary.next_stop else 0
        if days > summary.settings.lead_days:
            say(
                f"Advice is given {counted(summary.settings.lead_days, 'day')} before a stop, and "
                f"the next is on {summary.next_stop}. `fleetwear explain` says what to expect."
            )
        elif not summary.decisions:
            say(
                "Advice is given only shortly before a stop inside a contract, or before an "
                "owner's keep_until; see --contracts and --trucks."
            )
        if summary.model_version:
            say(f"Version {summary.model_version} is in force; see `fleetwear versions`.")
        elif summary.learning:
            say("Learning is on, and your own model is in force; see `fleetwear versions`.")
        if summary.trucks_in_doubt:
            say(f"The advice for {counted(summary.trucks_in_doubt, 'truck')} is in doubt:")
        for code, count in summary.doubts.items():
            say(f"  {count:,}: {code}, such as {summary.first_doubts[code]}")
        say(f"Stored in {location}. See `fleetwear report` and `fleetwear query`.")


def print_causes(summary: "Summary | PublishSummary") -> None:
    for code, count in summary.repaired_by_code.items():
        say(f"  repaired {count:,}: {code}")
    for code, count in summary.rejected_by_code.items():
        say(f"  rejected {count:,}: {code}, such as {summary.first_rejects[code]}")
