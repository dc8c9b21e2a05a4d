"""The output messages: decisions, dealer alerts and rejects."""

from datetime import date, datetime
from typing import Literal

from msgspec import Struct


class SignalWeight(Struct, kw_only=True, frozen=True):
    """What one signal did to a decision.

    `ratio` is the part's hazard over what it would be with this signal in band 0. `value` is null
    if the part has had none. A `stale` value may no longer hold.
    """

    name: str
    value: float | None
    band: int
    ratio: float
    stale: bool


class Decision(Struct, kw_only=True, frozen=True):
    """Replace or wait, for one component at one stop. Dealer alerts have the same fields.

    `age` and `threshold` are those of `mode` on the stop's date, in `unit`. `threshold` is null
    where no age makes replacing pay. The costs are null under a rule that does not cost a case.
    `failure_probability` is the chance that the part, if left, fails before the following stop.
    `doubts` has the codes of the truck's doubts; `reason` explains them.

    One of the `kind` `call_in` asks for the truck at once, ahead of `stop_date`. No other has
    the action `call_in`, and it goes to a topic of its own. The parts that share a stop's set-up
    cost have the same `job`. `model_version` names the learned version, if one was used.
    """

    id: str
    revision: int
    vin: str
    dealer: str | None
    component: str
    stop_date: date
    action: Literal["replace", "wait", "call_in"]
    age: float
    threshold: float | None
    cost_wait: float | None
    cost_replace: float | None
    failure_probability: float | None
    policy_version: str
    mode: str
    unit: str
    expected_saving: float
    basis: Literal["telemetry", "contract"]
    old_data: bool
    last_seen: datetime | None
    decided_at: datetime
    withdrawn: bool
    reason: str
    doubts: tuple[str, ...] = ()
    kind: Literal["stop", "call_in"] = "stop"
    signals: tuple[SignalWeight, ...] = ()
    job: str | None = None
    together_with: tuple[str, ...] = ()
    model_version: str | None = None


class Reject(Struct, kw_only=True, frozen=True):
    """A row or message that could not be used.

    `code` is one of a few fixed words, fit for a metric label; `reason` is for people. `raw` is
    the original as text. Where that is not UTF-8, `raw_base64` has the exact bytes.
    """

    source: str
    position: str
    code: str
    reason: str
    raw: str
    raw_base64: str | None = None
    vin: str | None = None
