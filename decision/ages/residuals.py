"""Delta coding for saved windows, so that they compress well.

A residual is an entry's value, XORed with what the entries before it predict.
"""

from decision.ages import layout
from decision.ages.window import Keys, plain_kernel
from decision.arrays import Ints


@plain_kernel
def swap_residuals(keys: Keys, values: Ints, previous: Ints, restore: bool) -> None:
    """Turn values into residuals in place or, with `restore`, back. `previous` starts as zeros.

    A profile or measurement mostly has the same seconds as its slot's place, and an amount is
    close to the one before it. `previous` has room for the two counters and every reading.
    """
    span = 0
    for index in range(len(keys)):
        code, value = keys[index] & layout.CODE_MASK, values[index]
        if layout.NOWHERE_CODE <= code < layout.PROFILE_CODE:
            span = value
        elif layout.PROFILE_CODE <= code < layout.LAST_COUNTER_CODE:
            values[index] = value ^ span
        elif code >= layout.LAST_COUNTER_CODE:
            second = span >> layout.SECOND_BITS & layout.SECOND_MASK
            if layout.FIRST_COUNTER_CODE <= code < layout.READING_CODE:
                second = layout.SECOND_MASK - (span & layout.SECOND_MASK)
            series = code & 1 if code < layout.READING_CODE else 2 + code - layout.READING_CODE
            amount = (value & layout.AMOUNT_MASK) ^ previous[series]
            previous[series] = amount if restore else value & layout.AMOUNT_MASK
            values[index] = (value >> layout.AMOUNT_BITS ^ second) << layout.AMOUNT_BITS | amount
