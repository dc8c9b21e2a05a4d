"""Takes out of packed windows what their neighbours already say, so that they compress well."""

from decision.ages import layout as at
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
        code, value = keys[index] & at.CODE_MASK, values[index]
        if at.NOWHERE_CODE <= code < at.PROFILE_CODE:
            span = value
        elif at.PROFILE_CODE <= code < at.LAST_COUNTER_CODE:
            values[index] = value ^ span
        elif code >= at.LAST_COUNTER_CODE:
            second = span >> at.SECOND_BITS & at.SECOND_MASK
            if at.FIRST_COUNTER_CODE <= code < at.READING_CODE:
                second = at.SECOND_MASK - (span & at.SECOND_MASK)
            series = code & 1 if code < at.READING_CODE else 2 + code - at.READING_CODE
            amount = (value & at.AMOUNT_MASK) ^ previous[series]
            previous[series] = amount if restore else value & at.AMOUNT_MASK
            values[index] = (value >> at.AMOUNT_BITS ^ second) << at.AMOUNT_BITS | amount
