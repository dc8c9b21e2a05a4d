"""How names, figures and dates are written for people."""

from collections.abc import Sequence
from datetime import date

from schemas.outputs import SignalWeight

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def words(name: str) -> str:
    return name.replace("_", " ")


def measure(mode: str, rule: str) -> str:
    """What a decision's `age` is: a reading under a control limit, and otherwise an age."""
    return words(mode) + ("" if rule == "limit" else " age")


def figure(value: float) -> str:
    """About three significant digits, and every digit before the point."""
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def money(amount: float, currency: str) -> str:
    gap = "\N{NO-BREAK SPACE}" * currency[-1:].isalpha()
    return f"{currency}{gap}{amount:,.0f}"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def signal_effect(signal: SignalWeight) -> str:
    """A sentence on what the signal reads, and what that does to the chance of failing."""
    name = f"Its signal {words(signal.name)}"
    if signal.value is None:
        return (
            f"{name} {'has never been read' if signal.stale else 'has shown nothing'} on this part."
        )
    reads = f"{name} {'last read' if signal.stale else 'reads'} {signal.value:g}"
    if signal.ratio == 1:
        return f"{reads}, which adds nothing to the risk."
    return f"{reads}, which makes a failure {times(signal.ratio)} as likely."


def times(ratio: float) -> str:
    return "over 1,000 times" if ratio > 1000 else f"{ratio:,.{int(ratio < 10)}f} times"


def month(when: date) -> str:
    return f"{_MONTHS.split()[when.month - 1]} {when.year}"


def day(when: date) -> str:
    return f"{when.day} {month(when)}"
