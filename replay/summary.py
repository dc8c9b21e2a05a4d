"""What a replay says of its run."""

from collections.abc import Iterable
from datetime import date, datetime

import pyarrow.compute as pc
from msgspec import Struct, field

from schemas.outputs import Reject
from streams.analysis.drift import ComponentFailures
from streams.engine.current import Current
from streams.engine.settings import EngineSettings


class Summary(Struct, kw_only=True):
    """What a run did. The store keeps it as the note `summary`.

    `read` counts this run's status rows, of which `accepted` were archived and `rejected` not.
    From `trucks` on, the figures are those of the whole store.
    """

    read: int = 0
    accepted: int = 0
    rejected: int = 0
    repaired: int = 0
    erased: int = 0  # records, inputs and rejects of erased trucks, which were dropped
    inputs_rejected: int = 0
    inputs_skipped: dict[str, int] = field(default_factory=dict)  # other parts and open orders
    # "overtaken": they came after their cancellation. "unmatched": they cancel nothing so far.
    idle_inputs: dict[str, list[str]] = field(default_factory=dict)
    unknown_vins: list[str] = field(default_factory=list)  # of its stops and replacements
    rejected_by_code: dict[str, int] = field(default_factory=dict)
    repaired_by_code: dict[str, int] = field(default_factory=dict)
    first_rejects: dict[str, str] = field(default_factory=dict)  # an example for each code
    trucks: int = 0
    counter_jumps: int = 0
    decisions: int = 0
    open_replacements: int = 0
    open_call_ins: int = 0
    trucks_in_doubt: int = 0
    doubts: dict[str, int] = field(default_factory=dict)  # trucks by code
    first_doubts: dict[str, str] = field(default_factory=dict)  # an example for each code
    learning: bool = False
    model_version: str | None = None  # in force; None for the user's own model
    failures: list[ComponentFailures] = field(default_factory=list)  # seen against expected
    next_stop: date | None = None
    strays_ahead: dict[str, datetime] = field(
        default_factory=dict
    )  # by vin; the clock ignores them
    as_of: datetime | None = None
    until: int | None = None
    settings: EngineSettings = EngineSettings()

    def count_rejects(self, rejects: Iterable[Reject]) -> None:
        counts, examples = self.rejected_by_code, self.first_rejects
        for reject in rejects:
            counts[reject.code] = counts.get(reject.code, 0) + 1
            if reject.code not in examples:
                examples[reject.code] = f"{reject.source}, at {reject.position}: {reject.reason}"

    def count_trucks(self, current: Current) -> None:
        trucks, _, doubts = current
        self.trucks = trucks.num_rows
        self.counter_jumps = pc.sum(trucks["counter_jumps"], min_count=0).as_py()
        self.next_stop = pc.min(trucks["next_stop"]).as_py()
        self.trucks_in_doubt = len(pc.unique(doubts["vin"]))
        for doubt in doubts.sort_by("vin").to_pylist():
            code = doubt["code"]
            self.doubts[code] = self.doubts.get(code, 0) + 1
            self.first_doubts.setdefault(code, f"{doubt['vin']}: {doubt['detail']}")
