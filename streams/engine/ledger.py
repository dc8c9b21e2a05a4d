"""A truck's ledger: its inputs, the decisions issued, and those still to be sent.

All of it is saved state. Field names, and the order of array-like fields, are part of the format.
"""

from msgspec import Struct, field

from decision.ages.layout import ALWAYS
from decision.calendar import DAY, seconds_of
from decision.paperwork import Paperwork
from decision.schedule import ScheduledStop
from schemas.outputs import Decision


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


class TruckLedger(Paperwork, omit_defaults=True):
    """What the engine keeps about a truck besides its ages."""

    # The totals at decision moments that have left the window, until their stops have passed.
    totals: dict[int, bytes] = field(default_factory=dict)
    issued: list[IssuedDecision] = field(default_factory=list)
    outbox: list[OutboxEntry] = field(default_factory=list)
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
