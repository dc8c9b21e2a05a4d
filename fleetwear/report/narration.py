"""An explanation as paragraphs."""

from collections.abc import Iterator
from functools import partial

from fleetwear.report.explanation import Explanation, PartFacts
from fleetwear.report.source import Row, Source
from fleetwear.report.standing import Standing
from streams.wording import day, figure, measure, money, percent, words

_UNITS_EXPLAINED = {
    "climate": "An equivalent month is one month in an average climate.",
    "starts": "A start with a cool engine counts as several warm ones.",
    "usage": "Hard use counts for more than easy use.",
}


def narrate(source: Source, explanation: Explanation) -> list[list[str]]:
    """Sections of paragraphs, each with its heading first: the truck, then every component."""
    truck, contract, parts = explanation
    heading = f"{truck['vin']}{' (simulated)' * source.simulated}, as of {day(truck['as_of'])}"
    sections = [[heading, _contract(contract), _records(source, truck)]]
    for facts in parts:
        heading = f"{words(facts.component).capitalize()}: {_verdict(facts.next_stop)}"
        paragraphs = (
            _wear(source, facts, truck),
            _why(source, facts),
            _stakes(source, facts, contract),
            _after(source, facts),
        )
        sections.append([heading, *filter(None, map(" ".join, paragraphs))])
    return sections


def _contract(contract: Row | None) -> str:
    if contract is None:
        return "It has no contract, so its ages are tracked but it gets no advice."
    dealer = f" with {contract['dealer']}" if contract["dealer"] else ""
    return (
        f"Its contract{dealer} is for {words(contract['application'])} work, "
        f"from {day(contract['start'])} to {day(contract['end'])}."
    )


def _records(source: Source, truck: Row) -> str:
    shares = sorted(truck["expected_mix"].items(), key=lambda item: -item[1])
    mix = ", ".join(f"{share:.0%} {words(name)}" for name, share in shares if share >= 0.005)
    if not truck["last_seen"]:
        return (
            f"It has never sent a record. It is taken to spend its time in these climates: {mix}."
        )
    text = f"Its records run from {day(truck['first_seen'])} to {day(truck['last_seen'])}"
    if source.is_silent(truck):
        text += "; it has been silent since, so the advice rests on old data"
    if not truck["region"]:
        return f"{text}. With no position, it is taken to be in these climates: {mix}."
    return f"{text}. Going by where it has been, these climates lie ahead: {mix}."


def _verdict(part: Standing | None) -> str:
    if part is None:
        return "no advice, as no stop is to come under a contract"
    if part.decided:
        action = "replace it" if part.action == "replace" else "leave it in"
    else:
        action = "likely to be replaced" if part.action == "replace" else "likely to stay in"
    return f"{action} at the stop on {day(part.stop_date)}"


def _wear(source: Source, facts: PartFacts, truck: Row) -> Iterator[str]:
    if facts.replacements:
        last = facts.replacements[-1]
        cause = "after a failure" if last["kind"] == "corrective" else "as a precaution"
        yield f"This part was fitted on {day(last['time'])}, {cause}."
    elif facts.ages and facts.ages[0]["installed"]:
        yield f"No replacement has been reported since {day(facts.ages[0]['installed'])}."
    for age in facts.ages if truck["last_seen"] else ():
        mode = source.model.components[facts.component].modes.get(age["mode"])
        amount = _amount(age["age"], age["unit"])
        amount += " since the first record" * source.is_partial(age)
        growth = f"growing by {figure(age['rate_per_month'])} a month"
        yield f"{words(age['mode']).capitalize()}: {amount}, {growth}."
        if mode and mode.age in _UNITS_EXPLAINED:
            yield _UNITS_EXPLAINED[mode.age]


def _amount(value: float, unit: str) -> str:
    return f"{figure(value)} {unit}".strip()


def _why(source: Source, facts: PartFacts) -> Iterator[str]:
    part, component = facts.next_stop, source.model.components[facts.component]
    if part is None:
        return
    measured = part.mode in component.modes
    if not measured:
        yield "With no records, the advice follows a plan made from the contract alone."
    unseen = any(age["mode"] == part.mode and source.is_partial(age) for age in facts.ages)
    what = measure(part.mode, facts.rule) if measured else "age"
    yield (
        f"At the stop its {what} is expected to be {_amount(part.age, part.unit)}"
        f"{', with an estimate for the use before the first record' * unseen}."
    )
    if part.threshold is None:
        yield "With the time that is left on the contract, replacing would not pay at any age."
        return
    side = f"That is {'past' if part.action == 'replace' else 'short of'} {figure(part.threshold)}"
    if not measured:
        yield f"{side}, the age from which that plan replaces it."
    elif component.replace_at is None or facts.rule == "optimal":
        yield f"{side}, the point from which replacing is cheaper than waiting."
    elif facts.rule == "interval":
        yield (
            f"{side}. It is replaced at the stop nearest to {figure(component.replace_at)}, "
            f"and from {figure(part.threshold)} on that is this one."
        )
    elif part.threshold < component.replace_at:
        yield (
            f"{side}, from which it would fail before the stop after. "
            f"Its usual limit is {figure(component.replace_at)}."
        )
    else:
        yield f"{side}, its limit."


def _stakes(source: Source, facts: PartFacts, contract: Row | None) -> Iterator[str]:
    part, component = facts.next_stop, source.model.components[facts.component]
    if part is None or contract is None:
        return
    cost = partial(money, currency=source.model.currency)
    if part.failure_probability is not None:
        chance = percent(part.failure_probability)
        yield f"If it is left, its chance of failing before the stop after is {chance}."
    if (ratio := component.hazard_ratio(contract["application"])) != 1:
        yield f"In {words(contract['application'])} work the risk is {ratio:g} times the usual."
    yield (
        f"A failure costs {cost(component.failure_cost(contract['availability_share']))} "
        f"on average, and a planned replacement {cost(component.preventive_cost)}."
    )
    if part.cost_wait is not None and part.cost_replace is not None:
        replacing_pays = part.cost_replace < part.cost_wait
        gap = abs(part.cost_wait - part.cost_replace)
        verdict = f"{'replacing' if replacing_pays else 'waiting'} is {cost(gap)} cheaper"
        yield (
            f"Up to the contract's end, waiting is expected to cost {cost(part.cost_wait)} and "
            f"replacing {cost(part.cost_replace)}: {verdict if round(gap) else 'it is a near tie'}."
        )
        if facts.rule != "optimal" and replacing_pays != (part.action == "replace"):
            yield f"The advice keeps to the model's {facts.rule} all the same."


def _after(source: Source, facts: PartFacts) -> Iterator[str]:
    part = facts.next_stop
    if part and not part.decided:
        yield f"The advice itself is given {source.settings.lead_days} days before the stop."
    if part and part.withdrawn:
        yield "Earlier advice to replace it at this stop has been withdrawn."
    if part and part.action == "wait" and facts.later_stops:
        due = [s for s in facts.later_stops if s.threshold is not None and s.age >= s.threshold]
        if due and due[0].threshold is not None:
            yield (
                f"At this pace it will be due around {day(due[0].stop_date)}, "
                f"at {figure(due[0].age)} against a threshold of {figure(due[0].threshold)}."
            )
        else:
            yield "At this pace it will not be due at any later stop of this contract."
    fitted = facts.replacements[-1]["time"].date() if facts.replacements else None
    missed = [
        decision["stop_date"]
        for decision in facts.earlier_decisions
        if decision["action"] == "replace" and (fitted is None or decision["stop_date"] > fitted)
    ]
    if missed:
        yield (
            f"Replacing it was advised for the stop on {day(missed[-1])} already. "
            "If that was done, report it: only a reported replacement resets the age."
        )
