"""How long to wait between checkpoints, and when one saves the ages."""

from collections.abc import Callable

_QUIET_S = 1.0
_BURST = 1_000  # messages
_PAUSE_AFTER_BURST_S, _PAUSE_S = 0.15, 1.5
BACKLOG = 50_000
_BACKLOG_REST = 8  # times as long as the last checkpoint took
_LONGEST_REST_S = 60.0
_INPUT_PER_SAVED_BYTE = 2
RECORD_BYTES = 100  # what a record from the archive counts for as input


def has_paused(silent_s: float, messages: int) -> bool:
    """`messages` are those since the last checkpoint. A slow feed's gaps are no pause."""
    return silent_s > (_PAUSE_AFTER_BURST_S if messages >= _BURST else _PAUSE_S)


def wait_s(usual_s: float, last_took_s: float, lag: int, paused: bool) -> float:
    """`paused` says that the feed has gone quiet with something still to be made durable."""
    rest_s = min(_BACKLOG_REST * last_took_s, _LONGEST_REST_S) if lag > BACKLOG else 0.0
    return max(min(usual_s, _QUIET_S) if paused else usual_s, rest_s)


def pays_for(input_bytes: int, state_bytes: Callable[[], int]) -> bool:
    """Whether enough input has passed to save the ages. It also bounds the work of a recovery."""
    return input_bytes > 0 and input_bytes >= _INPUT_PER_SAVED_BYTE * state_bytes()
