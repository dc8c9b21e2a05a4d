"""How each failure mode's age grows, taken from the model into arrays for the kernels."""

from typing import NamedTuple

import numpy as np

from decision.ages import layout
from decision.arrays import Floats
from decision.calendar import DAY, DAYS_PER_MONTH
from decision.seasons import corrosion_factors
from decision.signals import rising_edges
from schemas.model import Mode, Model, Signal
from schemas.model_file import fingerprint

_DRIVERS = {
    "distance": layout.BY_ODOMETER,
    "engine_hours": layout.BY_HOURS,
    "calendar": layout.BY_CLOCK,
    "climate": layout.BY_CLIMATE,
    "starts": layout.BY_STARTS,
    "reading": layout.BY_READING,
}


class NamedMode(NamedTuple):
    component: str
    name: str
    mode: Mode


class NamedSignal(NamedTuple):
    component: str
    name: str
    signal: Signal

    @property
    def reading(self) -> str:
        return self.signal.reading or self.name


def driver_of(mode: Mode) -> int:
    return _DRIVERS[mode.grows_with]


class AgeRules:
    """A model's failure modes, and how their ages grow. `arrays` is what the kernels take.

    `modes` lists every component's modes, in the order that all arrays use, and `signals` too.
    `lives` says roughly how long each lasts, and is 0 for a mode that bears on no advice.
    `version` changes whenever the same records would give other ages; costs and lives leave it be.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.modes = [
            NamedMode(component, name, mode)
            for component, part in model.components.items()
            for name, mode in part.modes.items()
        ]
        modes = [named.mode for named in self.modes]
        self.components = list(model.components)
        self.lives = np.array([_life(model, named) for named in self.modes])
        self.signals = [
            NamedSignal(component, name, signal)
            for component, part in model.components.items()
            for name, signal in part.signals.items()
        ]
        readings = [mode.reading for mode in modes if mode.reading]
        self.readings = list(dict.fromkeys(readings + [named.reading for named in self.signals]))
        self.uses_profiles = any(mode.age == "usage" for mode in modes)
        widths = [layout.READING_WIDTH if mode.reading else layout.READ_AT for mode in modes]
        blocks = np.cumsum([layout.REGION_MONTHS + len(model.regions), *widths])
        self.width = int(blocks[-1])
        if self.signals:
            self.width += layout.SIGNAL_BLOCKS + layout.SIGNAL_WIDTH * len(self.signals)
        starts = model.starts
        by_place = np.dstack([corrosion_factors(model, southern) for southern in (False, True)])
        self.arrays = layout.Rules(
            driver=np.array([driver_of(mode) for mode in modes]),
            component=np.array([self.components.index(named.component) for named in self.modes]),
            block=blocks[:-1],
            reading=np.array([self.readings.index(m.reading) if m.reading else -1 for m in modes]),
            initial=np.array([mode.initial if mode.reading else 0 for mode in modes], dtype=float),
            severity=np.array([self._severities(mode) for mode in modes], dtype=float),
            corrosion=np.ascontiguousarray(by_place.reshape(12, -1).T),
            start_weights=np.array(
                [starts.unknown, starts.warm, starts.normal, starts.cold], float
            ),
            history=model.use.history_months * DAYS_PER_MONTH * DAY,
            signals=self._signal_rows(),
            warnings=int(blocks[-1]),
        )
        self.version = fingerprint(
            layout.VERSION,
            [np.round(array, 12).tolist() for array in self.arrays[: None if self.signals else -2]],
            [named[:2] for named in self.modes],
            [self.readings, list(model.profiles), model.climate.default_region],
            [model.regions, starts.cold_below_c, starts.warm_from_c],
        )

    def blank_totals(self) -> Floats:
        """The totals of a truck of which nothing is known."""
        totals = np.zeros(self.width)
        totals[: layout.PLACE] = np.nan
        for base in (layout.COUNTERS, layout.COUNTERS + layout.COUNTER_WIDTH):
            totals[base : base + layout.ADVANCE] = np.nan
        totals[[layout.PLACE, layout.PROFILE]] = -1
        totals[layout.PLACE_BEFORE] = layout.UNCONFIRMED
        totals[self.arrays.warnings :] = np.nan
        return totals

    def _signal_rows(self) -> Floats:
        most = max((named.signal.bands for named in self.signals), default=0)
        rows = np.full((len(self.signals), layout.EDGES + most), np.inf)
        for row, named in zip(rows, self.signals, strict=True):
            signal = named.signal
            row[layout.OF_READING] = self.readings.index(named.reading)
            row[layout.OF_COMPONENT] = self.components.index(named.component)
            row[layout.SIGN] = -1 if signal.falling else 1
            if signal.only_when_active:
                row[layout.CLEARS_AFTER] = signal.stale_after_days * DAY
            row[layout.EDGES :][: signal.bands - 1] = rising_edges(signal)
        return rows

    def _severities(self, mode: Mode) -> list[float]:
        profiles = {**self.model.profiles, **mode.severities}
        return [1.0, *(value if mode.age == "usage" else 1.0 for value in profiles.values())]


def _life(model: Model, named: NamedMode) -> float:
    part = model.components[named.component]
    if part.replace_at is None:
        return named.mode.scale or 0.0
    return part.replace_at - named.mode.initial if named.name == part.lead_mode else 0.0
