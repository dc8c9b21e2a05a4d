"""Telling repeats from news, in bounded memory."""

from collections.abc import Hashable


class Recent:
    """Remembers at least the last `size` different keys, and at most twice as many."""

    def __init__(self, size: int = 250_000) -> None:
        self._size = size
        self._newer: set[Hashable] = set()
        self._older: set[Hashable] = set()

    def add(self, key: Hashable) -> bool:
        """Remember `key`, and say whether it was new."""
        new = key not in self._newer and key not in self._older
        if len(self._newer) >= self._size:
            self._older, self._newer = self._newer, set()
        self._newer.add(key)
        return new
