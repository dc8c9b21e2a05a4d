"""Kernels that fold the entries that leave a window into the totals, and that do so again."""

from decision.ages import layout, pages
from decision.ages.codec import MOST_BYTES, decode, encode
from decision.ages.layout import Bytes, Emitted, Rules, Scratch, State
from decision.ages.sealing import drop_gathered, fits, gather, most_entries
from decision.ages.walk import has_room, walk
from decision.ages.window import inlined_kernel, plain_kernel, wide
from decision.calendar import DAY

_SUM_BITS = 31
_SUM_MASK = (1 << _SUM_BITS) - 1


@inlined_kernel
def key_day(time: int) -> int:
    """The day of this time, as packed entries count them."""
    return (min(max(time, layout.KEY_EPOCH - DAY), layout.KEY_END) - layout.KEY_EPOCH) // DAY


@plain_kernel
def checksum(data: Bytes, before: int) -> int:
    """Fletcher's checksum, carried on from that of the bytes before."""
    low, high = before & _SUM_MASK, before >> _SUM_BITS
    for index in range(len(data)):
        low += wide(data[index]) + 1
        high += low
    return (high & _SUM_MASK) << _SUM_BITS | low & _SUM_MASK


@plain_kernel
def can_fold(
    state: State, rules: Rules, out: Emitted, scratch: Scratch, truck: int, floor: int
) -> bool:
    entries = most_entries(state, truck)
    return (
        fits(state, scratch, truck)
        and pages.can_take(state.folded, MOST_BYTES * entries)
        and has_room(state, rules, out, state.heads[truck], floor, entries)
    )


@plain_kernel
def _walk_to(
    state: State, rules: Rules, out: Emitted, scratch: Scratch, entries: int, truck: int, floor: int
) -> None:
    head, totals, always = state.heads[truck], state.totals[truck], wide(layout.ALWAYS)
    emit_from = head[layout.OUTDATED]
    walk(state, rules, out, scratch, entries, truck, totals, floor, floor - 1, emit_from, always)
    head[layout.HORIZON] = floor


@plain_kernel
def fold(
    state: State, rules: Rules, out: Emitted, scratch: Scratch, truck: int, floor: int
) -> None:
    """Move the truck's horizon on to the midnight `floor`."""
    head, data = state.heads[truck], scratch.data
    entries = gather(state, scratch, truck, key_day(floor))
    drop_gathered(state, scratch, truck, key_day(floor))
    _walk_to(state, rules, out, scratch, entries, truck, floor)
    size = encode(scratch.keys, scratch.values, wide(0), entries, data, wide(0), scratch.memo)
    pages.append(state.folded, truck, data[:size])
    head[layout.FOLDED_SUM] = checksum(data[:size], head[layout.FOLDED_SUM])


@plain_kernel
def refold(
    state: State, rules: Rules, out: Emitted, scratch: Scratch, truck: int, past: Bytes
) -> None:
    """Walk the truck's totals, which must be as before any fold, through its whole past."""
    head = state.heads[truck]
    entries = decode(past, wide(0), len(past), scratch.keys, scratch.values, wide(0), scratch.memo)
    floor, head[layout.HORIZON] = head[layout.HORIZON], layout.ALWAYS
    _walk_to(state, rules, out, scratch, entries, truck, floor)
