"""Striking a worker in memory just before or after one of its calls to Kafka or the store."""

import inspect
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from streams.store.folder import LocalFolder
from streams.worker.kafka_io import KafkaFailure
from streams.worker.memory_kafka import MemoryIO

_FOLDER_CALLS = ("create", "remove", "entries", "read")
_KAFKA_CALLS = ("commit", "seek", "ends", "earliest", "layout", "read")


class Killed(BaseException):
    pass


class Traps:
    """One trap at a time. The calls are watched inside the `with` block."""

    def __init__(self):
        self.dying = False  # so that no clean-up runs as `Killed` passes
        self._place, self._skip, self._action = None, 0, None
        self._patches = ExitStack()

    @property
    def armed(self):
        return self._action is not None

    def arm(self, place, skip, action):
        """Call `action` at a later call under the function `place`, given as its qualified name.

        It gets the error that the call could raise.
        """
        self._place, self._skip, self._action = place, skip, action

    def disarm(self):
        self._action = None

    def die(self, _):
        self.dying = True
        raise Killed

    def __enter__(self):
        send, publishing = MemoryIO.send, LocalFolder.publishing

        def send_in_halves(io, messages):
            offsets, half = [], len(messages) // 2
            for some in filter(None, (messages[:half], messages[half:])):
                offsets += self._watched(send, KafkaFailure)(io, some)
            return offsets

        @contextmanager
        def watched_publishing(folder, path):
            with publishing(folder, path) as temporary:
                yield temporary
                self._pass(OSError)
            self._pass(OSError)

        calls = {
            (MemoryIO, "send"): send_in_halves,
            (LocalFolder, "publishing"): watched_publishing,
        }
        for owner, names, error in (
            (LocalFolder, _FOLDER_CALLS, OSError),
            (MemoryIO, _KAFKA_CALLS, KafkaFailure),
        ):
            calls |= {(owner, name): self._watched(getattr(owner, name), error) for name in names}
        for (owner, name), call in calls.items():
            self._patches.enter_context(patch.object(owner, name, call))
        return self

    def __exit__(self, *_):
        self._patches.close()

    def _watched(self, call, error):
        def watched(*arguments):
            self._pass(error)
            result = call(*arguments)
            self._pass(error)
            return result

        return watched

    def _pass(self, error):
        if self.dying:
            raise Killed
        if self._action and _is_under(self._place):
            self._skip -= 1
            if self._skip < 0:
                action, self._action = self._action, None
                action(error("no answer"))


def _is_under(place):
    frame = inspect.currentframe()
    while frame and frame.f_code.co_qualname != place:
        frame = frame.f_back
    return frame is not None
