"""Arrays with one value for each truck, by its number."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray


class PerTruck:
    """Has an array for each name in `BLANK`, which gives its type and the value of a new truck."""

    BLANK: ClassVar[dict[str, np.generic]]

    def __init__(self) -> None:
        self._room: dict[str, NDArray[Any]] = {
            name: np.full(0, blank) for name, blank in self.BLANK.items()
        }
        PerTruck.grow_to(self, 0)

    def grow_to(self, size: int) -> None:
        """Add blank trucks until there are `size`."""
        for name, blank in self.BLANK.items():
            room = self._room[name]
            if size > len(room):
                added = np.full(size + size // 4 - len(room), blank)
                room = self._room[name] = np.concatenate([room, added])
            setattr(self, name, room[:size])

    def clear(self, truck: int) -> None:
        for name, blank in self.BLANK.items():
            self._room[name][truck] = blank
