"""A decision's reason, in plain words."""

from collections.abc import Sequence

from msgspec.structs import replace

from schemas.doubts import Doubt
from schemas.model import Model
from schemas.outputs import Decision
from streams.wording import figure, listed, measure, money, percent, signal_effect, words

_WITHDRAWAL = "The advice on"


def with_reason(
    decision: Decision, doubts: Sequence[Doubt], model: Model, just_replaced: bool
) -> Decision:
    currency = model.currency
    sentences = [
        _call_in(decision, model) if decision.kind == "call_in" else _at_stop(decision, model)
    ]
    if decision.withdrawn:
        sentences.insert(0, "The earlier advice to replace is withdrawn.")
    if just_replaced:
        sentences.append("It has just been replaced.")
    raised = sorted((one for one in decision.signals if one.band), key=lambda one: -one.ratio)
    sentences += map(signal_effect, raised)
    if model.setup_cost and decision.kind == "stop":
        sentences += _shared(decision, money(model.setup_cost, currency))
    if decision.action != "wait" and decision.failure_probability is not None:
        chance = percent(decision.failure_probability)
        stop = "that day" if decision.kind == "call_in" else "the stop after"
        sentences.append(f"If left, its chance of failing before {stop} is {chance}.")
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


def _at_stop(decision: Decision, model: Model) -> str:
    part, rule = words(decision.component), model.components[decision.component].rule
    opening = (
        f"Replace the {part}" if decision.action == "replace" else f"Leave the {part} in place"
    )
    unit = f" {decision.unit}" if decision.unit else ""
    age = f"its {measure(decision.mode, rule)} will be {figure(decision.age)}{unit}"
    if decision.threshold is None and decision.action == "replace":
        return f"{opening} at the stop on {decision.stop_date}: {age}."
    if decision.threshold is None:
        standing = "and replacing would not pay at any age"
    elif rule == "optimal" and not decision.threshold:
        standing = "and in this condition replacing pays at any age"
    elif rule == "optimal":
        standing = f"against a threshold of {figure(decision.threshold)}"
    else:
        standing = f"against a {'limit' if rule == 'limit' else 'due age'} of "
        standing += figure(decision.threshold)
    return f"{opening} at the stop on {decision.stop_date}: {age}, {standing}."


def _call_in(decision: Decision, model: Model) -> str:
    extra = money(model.components[decision.component].call_in_cost or 0, model.currency)
    return (
        f"Call the truck in now to replace the {words(decision.component)}, for {extra} more than "
        f"at a stop: after its warning of {decision.last_seen:%F}, it should not wait until "
        f"{decision.stop_date}."
    )


def _shared(decision: Decision, setup: str) -> list[str]:
    past = decision.threshold is not None and decision.age >= decision.threshold
    if decision.together_with:
        others = listed([f"the {words(name)}" for name in decision.together_with])
        early = "" if past else " That makes it pay already."
        return [f"It is one job with {others}, and the set-up of {setup} is paid once.{early}"]
    if past and decision.action == "wait":
        return [f"There is too little to gain at this stop to pay for the set-up of {setup}."]
    return []


def withdrawal(decision: Decision, cause: str) -> Decision:
    """The next revision of a decision that no longer stands."""
    when = "for a call-in before" if decision.kind == "call_in" else "for the stop on"
    subject = f"the {words(decision.component)} {when} {decision.stop_date}"
    return replace(
        decision,
        revision=decision.revision + 1,
        action="wait",
        expected_saving=0.0,
        withdrawn=True,
        job=None,
        together_with=(),
        reason=f"{_WITHDRAWAL} {subject} is withdrawn: {cause}.",
    )


def is_withdrawal(decision: Decision) -> bool:
    """True if no advice stands any more, where `withdrawn` is also set on new advice to wait."""
    return decision.withdrawn and decision.reason.startswith(_WITHDRAWAL)
