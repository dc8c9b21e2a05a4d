"""An explanation as paragraphs."""

from collections.abc import Iterator
from functools import partial

from decision.calendar import DAYS_PER_MONTH
from fleetwear.report.explanation import Explanation, PartFacts
from fleetwear.report.source import Row, Source
from fleetwear.report.standing import Standing
from schemas.inputs import Contract
from streams.wording import (
    counted,
    day,
    figure,
    listed,
    measure,
    money,
    percent,
    signal_effect,
    words,
)

_UNITS_EXPLAINED = {
    "climate": "An equivalent month is one month in an average climate.",
    "starts": "A start with a cool engine counts as several warm ones.",
    "usage": "Hard use counts for more than easy use.",
}


def narrate(source: Source, explanation: Explanation, terms: Contract | None) -> list[list[str]]:
    """Sections of paragraphs, each with its heading first: the truck, any doubts, each part."""
    truck, contract, parts = explanation
    heading = f"{truck['vin']}{' (simulated)' * source.simulated}, as of {day(truck['as_of'])}"
    sections = [[heading, " ".join(_cover(truck, contract)), _records(source, truck)]]
    if doubts := source.doubts.get(truck["vin"]):
        sections.append(["Doubts: the advice below may be wrong", *(d.detail for d in doubts)])
    for facts in parts:
        verdict = "call the truck in now" if facts.call_in else _verdict(facts.next_stop)
        heading = f"{words(facts.component).capitalize()}: {verdict}"
        paragraphs = (
            [facts.call_in.reason or ""] if facts.call_in else [],
            _wear(source, facts, truck),
            _signals(facts),
            _why(source, facts),
            _stakes(source, facts, terms),
            _sharing(source, facts),
            _after(source, facts),
        )
        sections.append([heading, *filter(None, map(" ".join, paragraphs))])
    return sections


def _cover(truck: Row, contract: Row | None) -> Iterator[str]:
    if truck["in_service"]:
        yield f"It has been in service since {day(truck['in_service'])}."
    if truck["lacks"]:
        yield f"Being {truck['powertrain']}, it has no {' or '.join(map(words, truck['lacks']))}."
    if contract:
        dealer = f" with {contract['dealer']}" if contract["dealer"] else ""
        distance = f" or {figure(contract['end_km'])} km" if contract["end_km"] else ""
        yield (
            f"Its contract{dealer} is for {words(contract['application'])} work, "
            f"from {day(contract['start'])} to {day(contract['end'])}{distance}."
        )
        if truck["contract_end"] < contract["end"]:
            yield f"That distance is reached around {day(truck['contract_end'])}."
    if truck["keep_until"]:
        yield f"Its owner keeps it until {day(truck['keep_until'])}, and gets advice up to then."
    elif contract is None:
        yield (
            "It has no contract, so its ages are tracked but it gets no advice. An owner can get "
            "advice by giving keep_until in the trucks input."
        )
    if truck["retired"]:
        yield f"It is retired from {day(truck['retired'])}, and gets no advice from then on."


def _records(source: Source, truck: Row) -> str:
    shares = sorted(truck["expected_mix"].items(), key=lambda item: -item[1])
    mix = ", ".join(f"{share:.0%} {words(name)}" for name, share in shares if share >= 0.005)
    if not truck["last_seen"]:
        return (
            f"It has never sent a record. It is taken to spend its time in these climates: {mix}."
        )
    text = f"Its records run from {day(truck['first_seen'])} to {day(truck['last_seen'])}"
    if truck["retired"] and truck["retired"] <= truck["as_of"].date():
        return f"{text}; any later ones do not count."
    if source.is_silent(truck):
        text += "; it has been silent since, so the advice rests on old data"
    if not truck["region"]:
        return f"{text}. With no position, it is taken to be in these climates: {mix}."
    return f"{text}. Going by where it has been, these climates lie ahead: {mix}."


def _verdict(part: Standing | None) -> str:
    if part is None:
        return "no advice, as no stop that is covered is to come"
    if part.decided:
        action = "replace it" if part.action == "replace" else "leave it in"
    else:
        action = "likely to be replaced" if part.action == "replace" else "likely to stay in"
    return f"{action} at the stop on {day(part.stop_date)}"


def _wear(source: Source, facts: PartFacts, truck: Row) -> Iterator[str]:
    if facts.replacements:
        last = facts.replacements[-1]
        causes = {"corrective": ", after a failure", "preventive": ", as a precaution"}
        yield f"This part was fitted on {day(last['time'])}{causes.get(last['kind'], '')}."
    elif facts.ages and facts.ages[0]["installed"]:
        yield f"No replacement has been reported since {day(facts.ages[0]['installed'])}."
    for age in facts.ages if truck["last_seen"] else ():
        mode = source.model.components[facts.component].modes.get(age["mode"])
        amount = _amount(age["age"], age["unit"])
        amount += " as far as records saw" * source.is_partial(age)
        growth = f"growing by {figure(age['rate_per_month'])} a month"
        yield f"{words(age['mode']).capitalize()}: {amount}, {growth}."
        if age["estimated"]:
            yield f"Of that, {figure(age['estimated'])} is estimated, for use that no record saw."
        months = (truck["first_seen"] - age["installed"]).days / DAYS_PER_MONTH
        if mode and mode.age == "climate" and months >= 1:
            yield (
                f"For the {counted(round(months), 'month')} before the first record, the declared "
                "or default climate is assumed."
            )
        if mode and mode.age in _UNITS_EXPLAINED:
            yield _UNITS_EXPLAINED[mode.age]


def _signals(facts: PartFacts) -> Iterator[str]:
    part = facts.next_stop or facts.call_in
    for signal in sorted(part.signals, key=lambda one: -one.ratio) if part else ():
        if not (facts.call_in and signal in facts.call_in.signals and signal.band):
            yield signal_effect(signal)
        if signal.stale:
            yield "What it may show by now is estimated, from how it moves on other parts."


def _amount(value: float, unit: str) -> str:
    return f"{figure(value)} {unit}".strip()


def _unseen_use(source: Source, age: Row) -> float:
    """All that is estimated of an age by today: in it already, or added for a decision."""
    mode = source.model.components[age["component"]].modes[age["mode"]]
    if mode.measured_by in ("time", "reading"):
        return 0.0
    silence = (age["as_of"] - age["known_until"]).days / DAYS_PER_MONTH
    months = (age["unseen_months"] or 0) + max(silence, 0)
    return float((age["estimated"] or 0) + months * age["rate_per_month"])


def _why(source: Source, facts: PartFacts) -> Iterator[str]:
    part, component = facts.next_stop, source.model.components[facts.component]
    if part is None:
        return
    measured = part.mode in component.modes
    if not measured:
        yield "With no records, the advice follows a plan made from the contract alone."
    what = measure(part.mode, facts.rule) if measured else "age"
    yield f"At the stop its {what} is expected to be {_amount(part.age, part.unit)}."
    for age in facts.ages:
        if age["mode"] == part.mode and (unseen := _unseen_use(source, age)):
            yield f"That includes an estimated {figure(unseen)} for use so far that no record saw."
    if part.threshold is None:
        alone = " on its own" * bool(part.together_with)
        yield f"With the time that is left, replacing{alone} would not pay at any age."
        return
    if not part.threshold and facts.rule == "optimal":
        yield "In this condition, replacing pays at any age."
        return
    shares = bool(source.model.setup_cost) and measured and facts.rule == "optimal"
    past = part.age >= part.threshold if shares else part.action == "replace"
    side = f"That is {'past' if past else 'short of'} {figure(part.threshold)}"
    if not measured:
        yield f"{side}, the age from which that plan replaces it."
    elif component.replace_at is None or facts.rule == "optimal":
        terms = " in this condition" * any(signal.band for signal in part.signals)
        terms += ", at an even share of a stop's set-up" * shares
        yield f"{side}, the point from which replacing is cheaper than waiting{terms}."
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


def _stakes(source: Source, facts: PartFacts, contract: Contract | None) -> Iterator[str]:
    part, component = facts.next_stop, source.model.components[facts.component]
    if part is None or contract is None:
        return
    cost = partial(money, currency=source.model.currency)
    if part.failure_probability is not None:
        chance = percent(part.failure_probability)
        yield f"If it is left, its chance of failing before the stop after is {chance}."
    if (ratio := component.hazard_ratio(contract.application)) != 1:
        yield f"In {words(contract.application)} work the risk is {ratio:g} times the usual."
    yield (
        f"A failure costs {cost(component.failure_cost(contract.availability_share))} "
        f"on average, and a planned replacement {cost(component.preventive_cost)}."
    )
    if part.cost_wait is not None and part.cost_replace is not None:
        replacing_pays = part.cost_replace < part.cost_wait
        gap = abs(part.cost_wait - part.cost_replace)
        verdict = f"{'replacing' if replacing_pays else 'waiting'} is {cost(gap)} cheaper"
        yield (
            f"Up to {day(contract.end)}, waiting is expected to cost {cost(part.cost_wait)} and "
            f"replacing {cost(part.cost_replace)}: {verdict if round(gap) else 'it is a near tie'}."
        )
        if facts.rule != "optimal" and replacing_pays != (part.action == "replace"):
            yield f"The advice keeps to the model's {facts.rule} all the same."


def _sharing(source: Source, facts: PartFacts) -> Iterator[str]:
    part, setup = facts.next_stop, money(source.model.setup_cost, source.model.currency)
    if part is None or not source.model.setup_cost:
        return
    if part.together_with:
        others = listed([f"the {words(name)}" for name in part.together_with])
        yield f"It shares the stop with {others}: one job, which pays the set-up of {setup} once."
    elif part.action == "replace":
        yield f"No other part shares the stop, so it pays the whole set-up of {setup}."
    elif part.threshold is not None and part.age >= part.threshold:
        yield f"There is too little to gain at this stop to pay for the set-up of {setup}."


def _after(source: Source, facts: PartFacts) -> Iterator[str]:
    part = facts.next_stop
    if part and not part.decided:
        yield f"The advice itself is given {source.settings.lead_days} days before the stop."
    if part and part.model_version:
        yield f"This rests on version {part.model_version} of the model, learned from the fleet."
    if part and part.withdrawn:
        yield "Earlier advice to replace it at this stop has been withdrawn."
    if part and part.action == "wait" and facts.later_stops:
        steady = ", and if its signals stay as they are," * bool(part.signals)
        due = [s for s in facts.later_stops if s.threshold is not None and s.age >= s.threshold]
        if due and due[0].threshold is not None:
            yield (
                f"At this pace{steady} it will be due around {day(due[0].stop_date)}, "
                f"at {figure(due[0].age)} against a threshold of {figure(due[0].threshold)}."
            )
        else:
            yield f"At this pace{steady} it will not be due at any later stop that is covered."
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
