"""A truck's ledger: its inputs, the decisions issued, and those still to be sent.

All of it is saved state. Field names, and the order of array-like fields, are part of the format.
"""

import hashlib

from msgspec import Struct, field

from decision.ages.layout import ALWAYS
from decision.calendar import DAY, seconds_of
from decision.paperwork import Paperwork
from decision.schedule import ScheduledStop
from schemas.inputs import Truck
from schemas.outputs import Decision

# A call-in has the key of the stop that follows it, plus this.
CALL_IN_KEY = 1 << 40


class OutboxEntry(Struct, array_like=True, frozen=True):
    """A decision that is saved in the state, and not yet known to be stored and sent.

    Every decision goes to the store. Unless `publish`, only its figures have been refreshed and no
    topic hears of it. Each of `alerts` goes to its dealer.
    """

    decision: Decision
    publish: bool
    alerts: tuple[Decision, ...] = ()


class IssuedDecision(Struct, array_like=True):
    """The latest revision of the decision for one component at one stop."""

    stop_key: int
    component: str
    stop_day: int
    revision: int
    replaced: int | None  # the latest replacement that it knew of
    decision: Decision | None  # dropped once the stop has passed
    sent: bool = True  # False if a replay made it, so that no dealer has heard of it
    step: int | None = None  # as in its `DecisionRequest`, if this engine made it


class Job(Struct, array_like=True, frozen=True, gc=False):
    """A replacement that renews a part of the truck."""

    time: int
    component: str
    metres: int  # on the odometer, or 0
    kind: str | None
    mode: str | None


class Facts(Struct, array_like=True, frozen=True):
    """What a truck's ages take from its paperwork. Saved, so that a load need not work it out."""

    head: tuple[int, int, int, int]  # the columns from LACKS to RETIRED
    declared: tuple[float, ...]
    jobs: tuple[Job, ...] = ()
    due_days: tuple[int, ...] = ()  # at whose start a decision needs the totals
    odd: bool = False  # whether the paperwork may give a doubt
    kept: bool = False  # whether its owner gets advice where no contract covers it


class _CorrectedTruck(Truck, kw_only=True, omit_defaults=True):
    def __post_init__(self) -> None:
        """Each update was checked by itself. Together they need not fit, and must still load."""


class TruckPapers(Paperwork, omit_defaults=True):
    """The part of a ledger that describes the truck, which is quicker to read than the whole."""

    truck: _CorrectedTruck | None = None
    settled_day: int = ALWAYS  # stops up to this day are over and done with
    next_stop_day: int | None = None

    def open_stops(self) -> list[ScheduledStop]:
        return [stop for stop in self.possible_stops() if stop.day > self.settled_day]

    def origin(self) -> int:
        """The first moment that the paperwork knows of; ALWAYS if it knows of none."""
        day = self.first_day()
        return ALWAYS if day is None else day * DAY

    def due(self, stop: ScheduledStop, lead_days: int) -> int:
        """The moment whose totals a stop's decisions rest on."""
        return max((stop.day - lead_days) * DAY, self.origin())

    def replaced(self, component: str) -> list[int]:
        """When the component was replaced, in order."""
        return [seconds_of(job.time) for job in self.jobs() if job.component == component]


class TruckLedger(TruckPapers, omit_defaults=True):
    """What the engine keeps about a truck besides its ages."""

    facts: Facts | None = None
    amended: tuple[int, ...] = ()  # from when the last few changes of `facts` changed the ages
    issued: list[IssuedDecision] = field(default_factory=list)
    outbox: list[OutboxEntry] = field(default_factory=list)
    # Until the next review: when the latest decision that came from outside had fallen due.
    taken_up: int | None = None


def decision_id(vin: str, component: str, stop_key: int) -> str:
    return hashlib.sha256(f"{len(vin)}:{vin}{component}:{stop_key}".encode()).hexdigest()[:20]
