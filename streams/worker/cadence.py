"""How long to wait between checkpoints."""

from typing import NamedTuple

_QUIET_S = 1.0
_BACKLOG = 50_000
_BACKLOG_REST = 8  # times as long as the last checkpoint took
_CHANGELOG_BYTES_A_SECOND = 8e6
_LONGEST_REST_S = 60.0


class Cost(NamedTuple):
    """Of the last checkpoint."""

    seconds: float = 0.0
    state_bytes: int = 0


def wait_s(usual_s: float, last: Cost, lag: int, paused: bool) -> float:
    """`paused` says that the feed has gone quiet with something still to be made durable."""
    # A large fleet rewrites nearly all its state each time, however little has come in.
    rest_s = last.state_bytes / _CHANGELOG_BYTES_A_SECOND
    if lag > _BACKLOG:
        rest_s = max(rest_s, _BACKLOG_REST * last.seconds)
    return max(min(usual_s, _QUIET_S) if paused else usual_s, min(rest_s, _LONGEST_REST_S))
