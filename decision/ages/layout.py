"""The columns of the arrays that hold a fleet's ages.

The worker's saved state follows this layout. Raise VERSION with any change to it, or to how ages
are worked out: ages saved under another version are recomputed from the archive.

A truck has *totals*, which are its ages at its *horizon*, and a *window* of sorted entries that
sum up its records since. An entry covers one kind of fact in one two-hour slot. Records merge into
entries by max, min and or, which commute. Whole days that leave the window fold into the totals,
and are handed out as *chunks*, from which the totals can be worked out again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decision.arrays import Floats, Ints
from decision.calendar import DAY

VERSION = 3

Keys = NDArray[np.uint32]
Bytes = NDArray[np.uint8]

# What became of a record.
APPLIED, LATE, OVER_LIMIT = range(3)

NEVER = 2**62
ALWAYS = -NEVER
# A longer time with no record is a gap, in which the truck may have been used unseen.
GAP = 7 * DAY
# Records of one truck within this time are one moment of its clock, which may be wrong.
BURST_S = 3600
# A truck with no paperwork gets no snapshots once it has been silent for longer than this.
DORMANT_S = 30 * DAY

# Columns of State.heads. Times are seconds; NEVER or ALWAYS where there is none yet.
(
    OFFSET,  # where the window's plain entries lie in the arena
    COUNT,
    CAPACITY,
    SEALED_STARTS,  # a bound on the starts of any one day among its sealed entries
    FOLDED_SINCE,  # the horizon when its last chunk was taken
    MARK_OFFSET,  # where the truck's marks lie
    MARK_WORDS,
    CHANGED,  # since the state was last saved
    LACKS,  # a bit for each component that the truck does not have
    CONTRACTED,  # the first contract's start
    IN_SERVICE,
    RETIRED,
    NEWEST,
    FIRST,
    RUNNER_UP,  # the newest record on a day before that of NEWEST
    FIRST_DAY_LAST,  # the last record on the day of FIRST
    SECOND_DAY,  # the first record on the next day that has any
    THIRD_DAY,
    AT_SEA,  # the first position that is not on land
    HORIZON,
    TOUCHED,  # the earliest record merged since the caller last reset this
    OUTDATED,  # history from this time on has yet to be emitted
    RECORDS_TODAY,
    LATE_RECORDS,
    LATE_NEWS,  # 1 if one of those is from a time at which the truck was not heard
    FOLDED_SUM,  # a checksum of all the entries that have left the window
    LEFT_OUT,  # the first midnight that got no snapshot for want of paperwork
    HEAD_WIDTH,
) = range(28)
SAVED_HEADS = slice(NEWEST, HEAD_WIDTH)  # those before come from the ledger, or from the arena

BLANK_HEAD = np.zeros(HEAD_WIDTH, np.int64)
BLANK_HEAD[[NEWEST, RUNNER_UP, HORIZON, FOLDED_SINCE]] = ALWAYS
BLANK_HEAD[[CONTRACTED, IN_SERVICE, RETIRED, TOUCHED, OUTDATED, LEFT_OUT]] = NEVER
BLANK_HEAD[[FIRST, FIRST_DAY_LAST, SECOND_DAY, THIRD_DAY, AT_SEA]] = NEVER

# Columns of State.totals. Then come two counters, months by region, and a block for each mode.
# NaN stands for "none yet".
(
    LAST_SEEN,
    FIRST_SEEN,
    GAP_FROM,  # the latest gap
    GAP_UNTIL,
    PLACED_AT,  # the latest position
    STARTED_AT,
    PLACE,
    PLACE_BEFORE,  # if PLACE rests on one position, the place that it may have strayed from
    PROFILE,
    STARTS,
    BURST,  # how many starts have come in quick succession
    BURST_WEIGHT,  # of those after the first
    HEARD,  # seconds outside the gaps
    UNPLACED_MONTHS,
    COUNTER_JUMPS,
    COUNTERS,
) = range(16)
CONFIRMED, UNCONFIRMED = -1, -2  # PLACE_BEFORE where it is no place

# For the odometer and the hour meter. A reading's time comes before its value.
(
    FIRST_AT,  # the very first reading above zero, which its slot does not keep
    FIRST_VALUE,
    ZERO_AT,  # the very first zero
    TAKEN_AT,  # the latest reading, believed or not
    OPENED_AT,  # the first believed reading
    OPENING,
    ANCHOR_AT,  # the latest reading at the trusted level
    ANCHOR,
    BEFORE_AT,  # the one before the anchor's last rise
    BEFORE,
    RIVAL_AT,  # the latest reading at another level
    RIVAL,
    RIVAL_SINCE,  # the first of those since the anchor
    RIVAL_OPENING,
    KNOWN_UNTIL,  # use is counted up to here
    RISEN_AT,
    LOST_AT,  # the end of the latest gap across which the counter jumped
    ADVANCE,  # the use counted from the rival since the anchor
    GAINED,
    LOST,  # seconds in such gaps
    STARTS_AT_RISE,
    COUNTER_WIDTH,
) = range(22)
REGION_MONTHS = COUNTERS + 2 * COUNTER_WIDTH
# The totals that records are merged into directly. No walk changes them.
FIRST_READINGS = tuple(
    COUNTERS + counter * COUNTER_WIDTH + column
    for counter in range(2)
    for column in (FIRST_AT, FIRST_VALUE, ZERO_AT)
)

# A mode's block. Only a reading has the part from READ_AT on: the sums for its trend.
(
    AGE,  # as far as records saw it
    LIFETIME,  # the same, of all the truck's parts together
    INSTALLED,
    UNSEEN,  # seconds in gaps since then
    ENTRY,  # AGE at the counter's first reading in a record
    READ_AT,
    SUM_N,
    SUM_T,
    SUM_X,
    SUM_TT,
    SUM_TX,
    READING_WIDTH,
) = range(12)

# Under a model with signals, the totals end in these, and in a block for each signal. A *warning*
# is a rise into a band that the part has not been in for WARNING_MEMORY_S.
WARNED_AT, WARNED_BEFORE, SIGNAL_BLOCKS = range(3)  # the times of the truck's last two warnings
(
    VALUE,  # the latest on the present part
    VALUE_AT,
    BAND,
    PEAK,  # the highest band of late
    PEAK_AT,
    RAISED_AT,  # its latest warning
    SIGNAL_WIDTH,
) = range(7)
WARNING_MEMORY_S = 30 * DAY

# What makes a mode's age grow. The first two also number the counters.
BY_ODOMETER, BY_HOURS, BY_CLOCK, BY_CLIMATE, BY_STARTS, BY_READING = range(6)

# An entry's key is its slot, counted from KEY_EPOCH, and a code.
SLOT = 7200
KEY_EPOCH = 946_684_800  # 2000-01-01
CODE_BITS = 14
CODE_MASK = (1 << CODE_BITS) - 1
KEY_END = KEY_EPOCH + ((1 << (32 - CODE_BITS)) - 24) * SLOT  # in 2059
# Codes below SLOT are starts, by their second. A place is 2 * region + southern.
NOWHERE_CODE = SLOT
PLACE_CODE = SLOT + 1
PROFILE_CODE = 7400
LAST_COUNTER_CODE = 7700
FIRST_COUNTER_CODE = 7800  # + 2 * profile + counter
READING_CODE = 8400
# + MAX_BANDS * signal + band: a slot's first value in a band above 0, so that no warning is lost.
SIGNAL_CODE = 8800

# Places and profiles hold a span: first second, last second, and a bit for each tick seen.
SECOND_BITS = 13
SECOND_MASK = (1 << SECOND_BITS) - 1
TICKS = 32
TICK = SLOT // TICKS
# Counters hold their second above thousandths, and readings above the bits of a float32.
AMOUNT_BITS = 44
AMOUNT_MASK = (1 << AMOUNT_BITS) - 1
# Above a counter's second, so that a heartbeat's zero never hides a real reading in its slot.
ABOVE_ZERO = 1 << AMOUNT_BITS + SECOND_BITS
# A start holds its weight class, under the rank of its thermometer, under this bit.
ENGINE_START = 16
WEIGHT_BITS = 2
WEIGHT_MASK = (1 << WEIGHT_BITS) - 1
UNKNOWN_START, WARM_START, NORMAL_START, COLD_START = range(4)  # the weight classes

# A mark's tag is the component that was replaced, or this: report the totals at that time.
REPORT = -1
WARNING = -2  # the tag of a row with the totals one second after a warning
# In Records.place: the record has a position, which is not on land.
SEA = -2


class Pages(NamedTuple):
    """A string of bytes for each truck; see `pages`."""

    data: Bytes  # (pages, bytes)
    following: NDArray[np.int32]  # each page's next, in its chain or among the free ones
    chains: NDArray[np.int32]
    counts: Ints


class State(NamedTuple):
    heads: Ints
    totals: Floats
    declared: Floats  # (trucks, regions): the mix that stands in before the first position
    keys: Keys  # the arena that holds every window's plain entries
    values: Ints
    sealed: Pages  # the rest of each window, packed
    folded: Pages  # the entries that have left it and have not been taken, packed
    marks: Ints  # see `marks`
    used: Ints  # of the arena, of Emitted.snapshots, and of Emitted.rows


ARENA, SNAPSHOTS, ROWS = range(3)


class Rules(NamedTuple):
    """A model, as the kernels need it. Modes are numbered across components."""

    driver: Ints
    component: Ints
    block: Ints  # where each mode's block starts in the totals
    reading: Ints
    initial: Floats
    severity: Floats  # (modes, 1 + profiles); the first is for "no profile"
    corrosion: Floats  # (places, 12)
    start_weights: Floats
    history: float  # the seconds of records that give a truck a rate of its own
    signals: Floats  # a row for each signal, of the columns below
    warnings: int  # where WARNED_AT lies in the totals


# A signal's edges come last. They are multiplied by SIGN so that they rise, and padded with inf.
OF_READING, OF_COMPONENT, SIGN, CLEARS_AFTER, EDGES = range(5)


class Records(NamedTuple):
    """A batch. -1 and NaN stand for "none"."""

    truck: NDArray[np.int32]
    time: Ints
    place: NDArray[np.int16]
    start: NDArray[np.int8]
    profile: NDArray[np.int16]
    counters: Floats  # (2, records), or (0, 0) if the batch has neither
    readings: NDArray[np.float32]  # (readings, records)


class Emitted(NamedTuple):
    """Buffers for what a walk through time reports."""

    snapshots: Floats  # truck, time, then each mode's age
    rows: Floats  # truck, time, tag, then the totals just before the mark


ROW_HEAD = 3


class Scratch(NamedTuple):
    """Room to work on one truck."""

    keys: Keys
    values: Ints
    data: Bytes  # enough for a sealed window, and for as many entries as `keys` holds, packed
    memo: Ints  # the codec's
    events: Ints  # a walk's
