"""Taking from an engine what grows with history, as it is made."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streams.engine.engine import Engine
from streams.store.transaction import Transaction


@contextmanager
def writing_history(engine: Engine, work: Transaction, partition: int = 0) -> Iterator[None]:
    """Write the snapshots and lives that the engine emits in the block.

    They outrank those of earlier blocks. Within one, the engine must not go over a day twice.
    """
    with work.writer("snapshots", partition) as snapshots, work.writer("lives", partition) as lives:

        def write() -> None:
            history = engine.take_history()
            snapshots.write(history.snapshots)
            lives.write(history.lives)

        with _taking(engine, write):
            yield


@contextmanager
def dropping_history(engine: Engine) -> Iterator[None]:
    def drop() -> None:
        engine.take_history()

    with _taking(engine, drop):
        yield


def drop_folded(engine: Engine) -> None:
    for _ in engine.take_folded():
        pass


@contextmanager
def _taking(engine: Engine, take: Callable[[], None]) -> Iterator[None]:
    engine.on_full = take
    try:
        yield
        take()
    finally:
        engine.on_full = None
