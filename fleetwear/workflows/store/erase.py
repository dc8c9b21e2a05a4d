"""The erasure of one truck."""

from collections.abc import Callable
from pathlib import Path

from streams.store.erasure import Erased, erase
from streams.store.store import Store


def erase_truck(
    location: str | Path, vin: str, on_progress: Callable[[float], None] = lambda _: None
) -> Erased:
    """Remove a truck from a store for good, even while workers write. Run it again if it fails.

    `vin` may be in any letter case. Raises InputError if the store has never heard of it.
    `on_progress` gets numbers of files done.
    """
    return erase(Store.open(location), vin, on_progress)
