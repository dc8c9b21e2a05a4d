"""A simulated fleet's whole history: contracts, stops, status records and replacements."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from decision import checks
from decision.calendar import DAY, add_months, date_of, day_of, seconds_of
from decision.schedule import stops
from replay.simulator.dealers import Dealers
from replay.simulator.driving import Weather, drive
from replay.simulator.mess import Mess
from replay.simulator.parts import Parts
from replay.simulator.records import Recorder
from replay.simulator.stock import Stock
from replay.simulator.trucks import draw_trucks
from replay.simulator.world import check_world, true_world, with_ages_of
from schemas.errors import InputError
from schemas.inputs import FleetInput, Replacement, Stop
from schemas.model import Model
from schemas.model_file import load_model

DEFAULT_END = datetime(2025, 10, 1, tzinfo=UTC)

_BOOKING_SHARE = 0.3  # of trucks shift their stops by up to a week; the others only off weekends
_BOOKED_DAYS_AHEAD = 60
_SILENT_FOR_DAYS = (10, 60)


@dataclass(frozen=True, kw_only=True)
class FleetSettings:
    """What to simulate. The same settings and model always give the same fleet.

    Records cover the last `months` before `end`, or with None each truck's whole contract;
    replacements always cover the whole contract. `every_km` and `starts` change only the records.
    Dealers keep to fixed intervals and control limits. They leave a part with the optimal rule
    until it fails, unless they `follow_advice`. A `messy_share` of the trucks has untidy paperwork
    or records, over the same true history.

    The rest is the true world, of which the dealers know nothing: parts fail as `world` says in
    place of the model, last `life_factor` times as long, and also have `random_failures` a year.
    With `unseen` weather, each month's corrosion varies around its region's factor.
    """

    trucks: int = 98
    months: int | None = 12
    end: datetime = DEFAULT_END
    seed: int = 0
    every_km: float = 50.0
    starts: bool = True
    unconnected_share: float = 0.0
    silent_share: float = 0.0
    follow_advice: bool = False
    messy_share: float = 0.0
    world: Model | None = None
    life_factor: float = 1.0
    random_failures: float = 0.0
    weather: Literal["unseen", "exact"] = "exact"

    def __post_init__(self) -> None:
        checks.whole("trucks", checks.between("trucks", self.trucks, 1, 999_999))
        checks.whole("seed", self.seed)
        checks.between("every_km", self.every_km, 0.5, 100_000)
        checks.share("unconnected_share", self.unconnected_share)
        checks.share("silent_share", self.silent_share)
        checks.share("messy_share", self.messy_share)
        checks.one_of("weather", self.weather, ("unseen", "exact"))
        check_world(self.life_factor, self.random_failures)
        if self.months is not None:
            checks.whole("months", checks.between("months", self.months, 1, 120))
        # Contracts reach back up to seven years, and the engine's time begins in 2000.
        if not seconds_of(datetime(2010, 1, 1, tzinfo=UTC)) <= seconds_of(self.end) <= _now():
            raise InputError(f"end {self.end:%Y-%m-%d} must lie between 2010 and the present")


class Simulation:
    """A fleet like the CFV pilot, on European roads, whose dealers go by `model`.

    `world` is how its parts really fail, and `readings` has the names that its records carry.
    """

    def __init__(self, settings: FleetSettings | None = None, model: Model | None = None) -> None:
        self.settings = settings = settings or FleetSettings()
        self.model = model or load_model()
        world = true_world(
            self.model, settings.world, settings.life_factor, settings.random_failures
        )
        components, self._places = {}, {}
        for name, part in self.model.components.items():
            components[name], self._places[name] = with_ages_of(part, world.components[name])
        self.world = replace(world, components=components)
        self.readings = _readings(self.world)
        self._end = seconds_of(settings.end)
        today, rng = self._end // DAY, np.random.default_rng([settings.seed, 0])
        self._trucks = draw_trucks(settings.trucks, self.model, rng, today)
        self._days = range(int(self._trucks.start_day.min()), -(-self._end // DAY))
        self._first_logged = (
            day_of(add_months(date_of(today), -settings.months)) if settings.months else 0
        )
        rank = (rng.permutation(settings.trucks) + 0.5) / settings.trucks
        self._silent_from = np.select(
            [rank < settings.unconnected_share, rank > 1 - settings.silent_share],
            [-np.inf, today - rng.integers(*_SILENT_FOR_DAYS, settings.trucks)],
            np.inf,
        )
        self.stops: list[Stop] = []
        self._stop_days: list[list[int]] = []
        self._book_stops(rng, today)
        self._replacements: list[Replacement] | None = None
        logged = range(self._first_logged, self._days.stop)
        self.mess = Mess(
            self._trucks.contracts,
            list(self.model.components),
            settings.messy_share,
            settings.seed,
            logged,
        )
        self.trucks, self.contracts = self.mess.trucks, self.mess.contracts

    @property
    def days(self) -> int:
        """How many days `batches` reports to `on_day`."""
        return len(self._days)

    @property
    def replacements(self) -> list[Replacement]:
        """In time order, unless messy. Runs the fleet, unless `batches` has been used up."""
        if self._replacements is None:
            list(self._run(first_logged=self._days.stop))
        assert self._replacements is not None
        return self.mess.book(self._replacements) if self.mess.kinds else self._replacements

    @property
    def inputs(self) -> list[FleetInput]:
        return [*self.trucks, *self.contracts, *self.stops, *self.replacements]

    def batches(self, on_day: Callable[[float], None] | None = None) -> Iterator[pa.RecordBatch]:
        """Clean status batches in time order, made as they are asked for."""
        for batch in self._run(self._first_logged, on_day):
            batch = self.mess.hide(batch) if self.mess.kinds else batch
            seconds = pc.divide(batch["time"].cast(pa.int64()), 1_000_000).to_numpy()
            if rows := int(np.searchsorted(seconds, self._end)):
                yield batch.slice(0, rows)

    def _book_stops(self, rng: np.random.Generator, today: int) -> None:
        for contract in self._trucks.contracts:
            booked, leeway = [], 7 * (rng.random() < _BOOKING_SHARE)
            for stop in stops([contract]):
                day = _working_day(stop.day + int(rng.integers(-leeway, leeway + 1)))
                if day_of(day) != stop.day and stop.day < today + _BOOKED_DAYS_AHEAD:
                    booked.append(Stop(vin=contract.vin, date=day))
            self.stops += booked
            self._stop_days.append([stop.day for stop in stops([contract], booked)])

    def _run(
        self, first_logged: int, on_day: Callable[[float], None] | None = None
    ) -> Iterator[pa.RecordBatch]:
        settings, world, trucks = self.settings, self.world, self._trucks
        recorder = Recorder(
            trucks, world, settings.seed, settings.every_km, settings.starts, self._silent_from
        )
        fitted = {name: Parts(Stock(world, name, trucks, settings.seed)) for name in self._places}
        dealers = Dealers(self.model, fitted, self._places, self._stop_days, settings.follow_advice)
        weather = Weather(world.climate.monthly_cv * (settings.weather == "unseen"))
        for _, day in zip(self._days, drive(trucks, world, settings.seed, weather), strict=False):
            dealers.work(day)
            if day.number >= first_logged:
                recorder.add(day, list(fitted.values()))
            if recorder.full:
                yield from recorder.take()
            if on_day:
                on_day(1)
        done = [
            replacement
            for name, part in self.model.components.items()
            for replacement in fitted[name].take_replacements(part.modes)
        ]
        self._replacements = sorted(
            (r for r in done if seconds_of(r.time) < self._end), key=lambda r: r.time
        )
        yield from recorder.take()


def _readings(world: Model) -> list[str]:
    parts = world.components
    names = [m.reading for part in parts.values() for m in part.modes.values() if m.reading]
    for component, part in parts.items():
        for name, signal in part.signals.items():
            if (reading := signal.reading or name) in names:
                raise InputError(
                    f"components.{component}.signals.{name}: cannot be simulated, since another "
                    f'signal or a mode also moves the reading "{reading}"'
                )
            names.append(reading)
    return list(dict.fromkeys(names))


def _working_day(day: int) -> date:
    return date_of(day + {5: -1, 6: 1}.get(date_of(day).weekday(), 0))


def _now() -> int:
    return seconds_of(datetime.now(UTC))
