"""A decision's reason, in plain words."""

from collections.abc import Sequence

from msgspec.structs import replace

from schemas.doubts import Doubt
from schemas.outputs import Decision
from streams.wording import figure, measure, money, percent, words

_WITHDRAWAL = "The advice on"


def with_reason(
    decision: Decision, doubts: Sequence[Doubt], rule: str, currency: str, just_replaced: bool
) -> Decision:
    part, replacing = words(decision.component), decision.action == "replace"
    opening = f"Replace the {part}" if replacing else f"Leave the {part} in place"
    unit = f" {decision.unit}" if decision.unit else ""
    age = f"its {measure(decision.mode, rule)} will be {figure(decision.age)}{unit}"
    if decision.threshold is None:
        standing = "and replacing would not pay at any age"
    elif rule == "optimal":
        standing = f"against a threshold of {figure(decision.threshold)}"
    else:
        standing = f"against a {'limit' if rule == 'limit' else 'due age'} of "
        standing += figure(decision.threshold)
    sentences = [f"{opening} at the stop on {decision.stop_date}: {age}, {standing}."]
    if decision.withdrawn:
        sentences.insert(0, "The earlier advice to replace is withdrawn.")
    if just_replaced:
        sentences.append("It has just been replaced.")
    if replacing and decision.failure_probability is not None:
        chance = percent(decision.failure_probability)
        sentences.append(f"If left, its chance of failing before the stop after is {chance}.")
    if decision.expected_saving >= 0.5:
        sentences.append(
            f"Replacing saves an expected {money(decision.expected_saving, currency)}."
        )
    if decision.basis == "contract":
        sentences.append("The truck has sent no records, so this rests on its contract alone.")
    if decision.old_data and decision.last_seen:
        sentences.append(f"This rests on old data: the last record is of {decision.last_seen:%F}.")
    sentences += [f"Doubt: {doubt.detail}" for doubt in doubts]
    return replace(decision, reason=" ".join(sentences))


def withdrawal(decision: Decision, cause: str) -> Decision:
    """The next revision of a decision that no longer stands."""
    subject = f"the {words(decision.component)} for the stop on {decision.stop_date}"
    return replace(
        decision,
        revision=decision.revision + 1,
        action="wait",
        expected_saving=0.0,
        withdrawn=True,
        reason=f"{_WITHDRAWAL} {subject} is withdrawn: {cause}.",
    )


def is_withdrawal(decision: Decision) -> bool:
    """True if no advice stands any more, where `withdrawn` is also set on new advice to wait."""
    return decision.withdrawn and decision.reason.startswith(_WITHDRAWAL)
