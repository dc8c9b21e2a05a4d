"""Which of a truck's decisions are due, and what becomes of an answer."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec.structs import replace

from decision.ages.layout import ALWAYS, NEVER
from decision.calendar import DAY
from decision.schedule import ScheduledStop
from schemas.outputs import Decision
from streams.engine.book import Book, Issued, Notice
from streams.engine.reasons import with_reason, withdrawal
from streams.engine.settings import EngineSettings

# A missed stop can still be moved for this long, and its revisions carry on.
_REMEMBER_DAYS = 180


class Question(NamedTuple):
    stop: ScheduledStop
    component: str
    totals_time: int  # the records before this moment count
    replaced: int | None  # the latest replacement that counts


class Agenda(NamedTuple):
    """A truck needs another look at `wake`, or once it has a new record from before `watch`."""

    stops: list[ScheduledStop]
    questions: list[Question]
    wake: int
    watch: int


def agenda(
    book: Book, components: Iterable[str], now: int, horizon: int, settings: EngineSettings
) -> Agenda:
    """The decisions to make or to check now, in order. Changes nothing."""
    today = now // DAY
    stops = [s for s in book.open_stops() if s.day >= today or not settings.skip_past_stops]
    issued = {(entry.stop_key, entry.component) for entry in book.issued}
    questions, wake, watch = [], NEVER, ALWAYS
    for stop in stops:
        due = (stop.day - settings.lead_days) * DAY
        if stop.day >= today:
            wake = min(wake, due if due > now else (stop.day + 1) * DAY)
        for component in components:
            known = (stop.key, component) in issued
            if due > now and not known:
                continue
            # A stop that moved away is revised at once, on what is known so far.
            totals_time = min(
                book.due(stop, settings.lead_days), max(today * DAY, horizon, book.origin())
            )
            if stop.day >= today:
                watch = max(watch, totals_time)
            # A replacement on the stop's own day is the advice being followed, not news for it.
            replaced = [time for time in book.replaced(component) if time < stop.day * DAY]
            wake = min([wake, *(time for time in replaced if time > now)])
            before = [time for time in replaced if time <= min(totals_time, now)]
            steps = [max(before, default=None), *(t for t in replaced if totals_time < t <= now)]
            # When the clock leaps, each step is still taken, so that revisions come out the same.
            if known or settings.skip_past_stops:
                steps = steps[-1:]
            questions += [Question(stop, component, totals_time, step) for step in steps]
    return Agenda(stops, questions, wake, watch)


def issue(book: Book, question: Question, answer: Decision, rule: str, currency: str) -> None:
    """Put an answer in the outbox: as a new revision if it is news, else as fresher figures."""
    stop, component, totals_time, replaced = question
    entry = next(
        (e for e in book.issued if (e.stop_key, e.component) == (stop.key, component)), None
    )
    if entry is None:
        book.issued.append(entry := Issued(stop.key, component, stop.day, 0, None, None))
    if (
        entry.decision
        and entry.decision.action == "replace"
        and entry.decision.dealer != answer.dealer
    ):
        _withdraw(book, entry, "the truck has moved to another dealer")
    earlier = entry.decision
    was_replace = earlier is not None and earlier.action == "replace"
    same = (
        earlier is not None
        and (entry.stop_day, entry.replaced) == (stop.day, replaced)
        and (earlier.action, earlier.dealer) == (answer.action, answer.dealer)
    )
    withdrawn = earlier.withdrawn if earlier and same else was_replace and answer.action == "wait"
    answer = replace(answer, revision=entry.revision + (not same), withdrawn=withdrawn)
    answer = with_reason(answer, rule, currency, replaced is not None and replaced >= totals_time)
    if answer != earlier:
        alert = not same and (was_replace or answer.action == "replace")
        book.outbox.append(Notice(answer, not same, (answer,) if alert else ()))
    entry.stop_day, entry.replaced = stop.day, replaced
    entry.revision, entry.decision = answer.revision, answer


def settle(book: Book, done: Agenda, now: int, settings: EngineSettings) -> None:
    """Withdraw what no longer has a stop, and let go of the stops that have passed."""
    today = now // DAY
    asked = {(question.stop.key, question.component) for question in done.questions}
    for entry in book.issued:
        passed = entry.stop_day < today
        if (entry.stop_key, entry.component) not in asked and not (
            passed and settings.skip_past_stops
        ):
            _withdraw(book, entry, "the stop is cancelled, or the contract no longer covers it")
        if passed:
            entry.decision = None
    book.issued = [entry for entry in book.issued if entry.stop_day >= today - _REMEMBER_DAYS]
    days = [stop.day for stop in book.open_stops()]
    book.settled_day = max((day for day in days if day < today), default=book.settled_day)
    book.next_stop_day = min((day for day in days if day >= today), default=None)
    needed = {book.due(stop, settings.lead_days) for stop in done.stops if stop.day >= today}
    book.totals = {time: totals for time, totals in book.totals.items() if time in needed}


def _withdraw(book: Book, entry: Issued, cause: str) -> None:
    if entry.decision is not None:
        withdrawn = withdrawal(entry.decision, cause)
        alerts = (withdrawn,) if entry.decision.action == "replace" else ()
        book.outbox.append(Notice(withdrawn, True, alerts))
        entry.revision, entry.decision = withdrawn.revision, None
