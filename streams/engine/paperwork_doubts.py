"""The doubts that a truck's paperwork raises by itself."""

from collections.abc import Iterator, Sequence

from decision.cover import Mileage
from decision.paperwork import Paperwork
from schemas.doubts import Doubt
from streams.wording import words


def paperwork_doubts(
    paperwork: Paperwork, lacks: Sequence[str], today: int, mileage: Mileage | None
) -> Iterator[Doubt]:
    """`lacks` has the components that the truck's powertrain does not have."""
    for kind, reason in sorted(paperwork.refused.items()):
        detail = f"One of its {kind} inputs was not understood: {reason}. Send it again, corrected."
        yield Doubt("refused_input", detail)
    if lost := paperwork.lost_cover(today, mileage):
        yield Doubt(
            "contract_conflict",
            f"It gets no advice, though its contract of {lost.start} runs until {lost.end}: a "
            "shorter one took over from it, or its end_km was passed before it began. Correct "
            "either, or send a contract for the time that is left.",
        )
    new = paperwork.truck.in_service if paperwork.truck else None
    latest = {job.component: job.time.date() for job in paperwork.jobs()}
    for component, day in latest.items():
        replaced = f"Its {words(component)} was replaced on {day}"
        if component in lacks:
            remedy = "Correct the powertrain, or cancel the replacement."
            yield Doubt("powertrain_conflict", f"{replaced}, but its powertrain has none. {remedy}")
        elif new and day < new:
            cause = f"before the truck is said to have been new, on {new}"
            yield Doubt("in_service_conflict", f"{replaced}, {cause}. Correct one of the two days.")
