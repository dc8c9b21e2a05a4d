"""How far the data behind the advice can be trusted."""

from typing import NamedTuple

from fleetwear.report.source import Row, Source
from schemas.doubts import DOUBTS

_ENDS = ("contract_end", "keep_until")


class Finding(NamedTuple):
    """The trucks that have one kind of gap, the worst first, each with its date or count."""

    title: str
    consequence: str
    trucks: list[tuple[str, object]]


class Doubted(NamedTuple):
    """The trucks that have one doubt, each with its cause and remedy."""

    code: str
    title: str
    trucks: list[tuple[str, str]]


class Quality(NamedTuple):
    doubts: list[Doubted]
    findings: list[Finding]
    rejects: list[Row]  # code, count and an example


def quality_of(source: Source) -> Quality:
    trucks = [t for t in source.trucks.values() if not t["retired"] or _is_after(t, "retired")]
    connected = [truck for truck in trucks if truck["last_seen"]]
    silent = sorted((t for t in connected if source.is_silent(t)), key=lambda t: t["last_seen"])
    uncovered = [t for t in trucks if not any(_is_after(t, end) for end in _ENDS)]

    def worst(count: str) -> list[tuple[str, object]]:
        ranked = sorted((truck for truck in trucks if truck[count]), key=lambda t: -t[count])
        return [(truck["vin"], truck[count]) for truck in ranked]

    findings = [
        Finding(
            f"Silent for more than {source.settings.silent_after_days} days",
            "Their advice rests on old data. Check the telematics unit.",
            [(truck["vin"], truck["last_seen"].date()) for truck in silent],
        ),
        Finding(
            "Never sent a record",
            "Their advice rests on the contract alone.",
            [(truck["vin"], None) for truck in trucks if not truck["last_seen"]],
        ),
        Finding(
            "No contract in force",
            "They get ages, but no advice.",
            [(truck["vin"], truck["contract_end"]) for truck in uncovered],
        ),
        Finding(
            "Records, but no position",
            "They are taken to follow the region mix that their contract declares.",
            [(truck["vin"], None) for truck in connected if not truck["region"]],
        ),
        Finding(
            "Records that came too late",
            "These are archived, and count once `fleetwear rebuild` has run.",
            worst("late_records"),
        ),
        Finding(
            "Odometer or hour meter jumped",
            "A fall or an impossible leap adds no use.",
            worst("counter_jumps"),
        ),
    ]
    rejects = source.rows(
        "SELECT code, count(*) AS count, "
        "min(concat(source, ', at ', position, ': ', reason)) AS example "
        "FROM rejects WHERE {ours} GROUP BY code ORDER BY count DESC, code"
    )
    doubts = {code: Doubted(code, title, []) for code, title in DOUBTS.items()}
    for vin, own in source.doubts.items():
        for code, detail in own:
            doubts[code].trucks.append((vin, detail))
    return Quality([kind for kind in doubts.values() if kind.trucks], findings, rejects)


def _is_after(truck: Row, column: str) -> bool:
    return bool(truck[column] and truck[column] > truck["as_of"].date())
