"""Works out what a truck's ages take from its paperwork, and from when a change bears on them."""

from decision.ages import layout
from decision.ages.forecast import declared_shares
from decision.calendar import DAY, day_of, seconds_of
from schemas.model import Model
from streams.engine.ledger import Facts, Job, TruckPapers


def facts_of(papers: TruckPapers, model: Model, lead_days: int) -> Facts:
    own = papers.truck
    fitted = model.components_of(own.powertrain) if own else model.components
    lacks = sum(1 << bit for bit, name in enumerate(model.components) if name not in fitted)
    first_contract = min((contract.start for contract in papers.contracts), default=None)
    contracted, in_service, retired = (
        day_of(day) * DAY if day else layout.NEVER
        for day in (first_contract, own and own.in_service, own and own.retired)
    )
    jobs = tuple(
        Job(seconds_of(j.time), j.component, round(1000 * (j.odometer_km or 0)), j.kind, j.mode)
        for j in papers.jobs()
        if j.component in fitted and not papers.is_retired(day_of(j.time) - 1)
    )
    first_day = papers.origin() // DAY
    due_days = {max(stop.day - lead_days, first_day) for stop in papers.possible_stops()}
    odd = (
        papers.refused
        or lacks
        or len(papers.contracts) > 1
        or papers.ends_at_a_distance()
        or any(job.time < in_service < layout.NEVER for job in jobs)
    )
    declared = tuple(declared_shares(model, papers.declared_mix()))
    head = (lacks, contracted, in_service, retired)
    kept = bool(own and own.keep_until)
    return Facts(head, declared, jobs, tuple(sorted(due_days)), bool(odd), kept)


def changed_from(old: Facts, new: Facts) -> int:
    """The time from which a walk differs under these facts, or NEVER."""
    if old.head[:-1] != new.head[:-1] or old.declared != new.declared:
        return layout.ALWAYS
    retired = {old.head[-1], new.head[-1]}
    times = [job.time for job in {*old.jobs} ^ {*new.jobs}]
    # A walk pauses at each of these, and a decision needs the totals there.
    times += [day * DAY for day in {*old.due_days} ^ {*new.due_days}]
    return min([*times, *(retired if len(retired) > 1 else [layout.NEVER])])


def marks_of(facts: Facts, components: list[str]) -> list[tuple[int, int, int]]:
    """As `FleetAges.set_marks` takes them."""
    marks = [(day * DAY, layout.REPORT, 0) for day in facts.due_days]
    if facts.jobs:
        marks += [(job.time, components.index(job.component), job.metres) for job in facts.jobs]
        marks.sort()
    return marks
