"""What the engine keeps about a truck besides its ages. All of it is stored state."""

from msgspec import Struct, field

from decision.ages.layout import ALWAYS
from decision.calendar import DAY, day_of, seconds_of
from decision.schedule import PlannedStop, ScheduledStop, stops
from schemas.inputs import Contract, Replacement
from schemas.outputs import Decision


class Notice(Struct, array_like=True, frozen=True):
    """A decision on its way out.

    Every decision goes to the store. Unless `publish`, only its figures have been refreshed and no
    topic hears of it. Each of `alerts` goes to its dealer.
    """

    decision: Decision
    publish: bool
    alerts: tuple[Decision, ...] = ()


class Issued(Struct, array_like=True):
    """The latest word on one component at one stop."""

    stop_key: int
    component: str
    stop_day: int
    revision: int
    replaced: int | None  # the latest replacement that it knew of
    decision: Decision | None  # dropped once the stop has passed


class Book(Struct, omit_defaults=True):
    contracts: list[Contract] = field(default_factory=list)
    planned: list[PlannedStop] = field(default_factory=list)
    replacements: list[Replacement] = field(default_factory=list)
    # The totals at decision moments that have left the window, until their stops have passed.
    totals: dict[int, bytes] = field(default_factory=dict)
    issued: list[Issued] = field(default_factory=list)
    outbox: list[Notice] = field(default_factory=list)
    settled_day: int = ALWAYS  # stops up to this day are over and done with
    next_stop_day: int | None = None

    def open_stops(self) -> list[ScheduledStop]:
        return [s for s in stops(self.contracts, self.planned) if s.day > self.settled_day]

    def origin(self) -> int:
        """When the ages of a truck with a contract start."""
        return day_of(self.contracts[0].start) * DAY

    def due(self, stop: ScheduledStop, lead_days: int) -> int:
        """The moment whose totals a stop's decisions rest on."""
        return max((stop.day - lead_days) * DAY, self.origin())

    def contract_on(self, day: int) -> Contract | None:
        """The contract in force, or else the next, or else the last."""
        running = (contract for contract in self.contracts if day < day_of(contract.end))
        return next(running, self.contracts[-1] if self.contracts else None)

    def replaced(self, component: str) -> list[int]:
        """When the component was replaced, in order."""
        return sorted(seconds_of(r.time) for r in self.replacements if r.component == component)
