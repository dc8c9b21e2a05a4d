"""Logs, trucks, contracts, stops and replacements, taken together."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from replay.readers.options import ReadOptions

if TYPE_CHECKING:
    from replay.readers.inputs import ReadInputs
    from replay.readers.logs import Logs
    from schemas.model import Model

_CLOCK_SKEW_S = 86_400
_SHOWN_REJECTS = 5


@dataclass(frozen=True)
class Inputs:
    """The files of one run, and how to read them. The readers load only when they are needed."""

    logs: list[Path]
    contracts: Path | None
    stops: Path | None
    replacements: Path | None
    options: ReadOptions
    trucks: Path | None = None

    def read_fleet_inputs(self, model: "Model") -> "ReadInputs":
        """Trucks, contracts, stops and replacements, and their bad rows, of which it warns."""
        from replay.readers.inputs import ReadInputs, read_inputs

        everything = ReadInputs()
        for kind, path in self._fleet_files():
            read = read_inputs(kind, path, self.options, model=model)
            bad = read.rejects
            for reject in bad[:_SHOWN_REJECTS]:
                self.options.warn(
                    f"{reject.source} line {reject.position}, {reject.reason}; the row is left out"
                )
            if len(bad) > _SHOWN_REJECTS:
                self.options.warn(f"{path}: {len(bad) - _SHOWN_REJECTS:,} more rows are left out")
            everything.extend(read)
        return everything

    def read_logs(self, model: "Model", until: int | None = None) -> "Logs":
        """The logs' batches. Call its `check_usable` once the run's summary is printed.

        A record may be up to a day ahead of this machine's clock, or as late as `until`.
        """
        from replay.readers.logs import read_logs
        from replay.readers.mappings import check_mappings

        others = self._fleet_files()
        check_mappings(self.logs, others, self.options)
        latest = max(int(time.time()) + _CLOCK_SKEW_S, until or 0)
        exclude = [path for _, path in others]
        return read_logs(self.logs, self.options, model=model, latest=latest, exclude=exclude)

    def _fleet_files(self) -> list[tuple[Any, Path]]:
        from schemas.inputs import Contract, Replacement, Stop, Truck

        files = {
            Truck: self.trucks,
            Contract: self.contracts,
            Stop: self.stops,
            Replacement: self.replacements,
        }
        return [(kind, path) for kind, path in files.items() if path is not None]
