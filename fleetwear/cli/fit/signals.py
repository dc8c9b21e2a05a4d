"""The signals in the output of `fleetwear fit DIR`."""

from collections.abc import Sequence
from typing import Any

import msgspec

from decision.fitting.signal_fit import SignalFinding
from fleetwear.cli.fit.output import shown, with_intervals
from fleetwear.cli.output import print_table, say
from fleetwear.plots.labels import number
from schemas.model import Model, Signal


def signal_json(finding: SignalFinding) -> dict[str, Any]:
    signal, kept = finding.signal, finding.signal if finding.kept else None
    return {
        "component": finding.component,
        "name": finding.name,
        "kept": finding.kept,
        "reason": finding.reason,
        "held_out_gain": finding.gain,
        "margin": finding.margin,
        "direction": signal and ("falling" if signal.falling else "rising"),
        "edges": signal and signal.edges,
        "only_when_active": signal and signal.only_when_active,
        "stale_after_days": signal and signal.stale_after_days,
        "bands": [
            {
                "months": band.months,
                "failures": band.failures,
                "ratios": [
                    {"mode": mode, **with_intervals(ratio=ratio)}
                    for mode, ratio in band.ratios.items()
                ],
            }
            for band in finding.bands
        ],
        "moves": kept and kept.moves,
        "onset": kept and msgspec.to_builtins(kept.onset),
        "unread_share": kept and finding.unread_share,
    }


def print_signals(findings: Sequence[SignalFinding], model: Model, confidence: float) -> None:
    if not findings:
        return
    say()
    print_table(
        ["Component", "Signal", "Direction", "Held-out gain", "Needed", "Result"],
        [
            (
                *(f.component, f.name, f.signal and ("falls" if f.signal.falling else "rises")),
                *(None if value is None else round(value, 1) for value in (f.gain, f.margin)),
                f"{'kept' if f.kept else 'dropped'}: {f.reason}",
            )
            for f in findings
        ],
    )
    say("A gain is in the log-likelihood of failures before the next stop.")
    for finding in findings:
        if finding.kept and finding.signal:
            _print_bands(finding, finding.signal, model, confidence)
    if any(finding.kept for finding in findings):
        say("\nA mode's shape and scale are those of a part in the first band of every signal.")


def _print_bands(finding: SignalFinding, signal: Signal, model: Model, confidence: float) -> None:
    silence = "not active" if signal.only_when_active else "stale"
    remarks = [f"{silence} after {signal.stale_after_days:g} days with no value"]
    if finding.unread_share >= 0.005:
        remarks.append(f"unread {finding.unread_share:.0%} of the time")
    if onset := signal.onset:
        part = model.components[finding.component]
        life = f"{number(onset.shape)} / {number(onset.scale)} {part.modes[part.lead_mode].unit}"
        remarks.append(f"its onset grows with age, by a Weibull of {life}")
    say(f"\n{finding.name} on {finding.component}: {'; '.join(remarks)}.")
    ratios = [f"Ratio in {m} ({confidence * 100:g}% interval)" for m in finding.bands[0].ratios]
    short, past = ("from", "below") if signal.falling else ("up to", "above")
    names = [f"{short} {signal.edges[0]:.10g}", *(f"{past} {edge:.10g}" for edge in signal.edges)]
    print_table(
        ["Band", *ratios, "Months", "Failures"],
        [
            (name, *map(shown, band.ratios.values()), round(band.months), band.failures)
            for name, band in zip(names, finding.bands, strict=True)
        ],
    )
