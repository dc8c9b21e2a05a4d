"""An engine's snapshots and finished lives, on their way into the store."""

from streams.engine.engine import Engine
from streams.engine.tables import History
from streams.store.transaction import Transaction


class HistoryWriter:
    def __init__(self, engine: Engine, partition: int) -> None:
        self._engine, self._partition = engine, partition
        self._taken: list[History] = []

    def write(self, work: Transaction) -> None:
        """All that the engine has gathered. Raises OSError, and can then be run again."""
        self._taken.append(self._engine.take_history())
        while self._taken:
            snapshots, lives = self._taken[0]
            work.append("snapshots", snapshots, self._partition)
            work.append("lives", lives, self._partition)
            del self._taken[0]
