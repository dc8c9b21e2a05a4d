"""A small fleet's year, in slices, whose decisions do not depend on when a worker sees what.

A decision falls due only where a slice begins, so all its records have been sent by then. Late and
corrected paperwork reaches back past the window, but never past a decision.
"""

import random
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta

from msgspec.structs import replace

from replay.run import replay
from schemas.dates import add_months
from schemas.inputs import Contract, Replacement, Stop, Truck
from schemas.model_file import load_model
from streams.intake.messages import encode_statuses
from streams.intake.parsed import Parsed
from streams.store.store import Store
from tests.streams.engine.support import batch, record

_UNREADABLE = b"not JSON"
_BEGIN, _END = date(2023, 1, 1), date(2024, 3, 1)
_DAY = timedelta(days=1)
_LEAD = 14 * _DAY
_PHASES = 8


@dataclass
class Slice:
    inputs: list = field(default_factory=list)
    records: list = field(default_factory=list)
    statuses: list = field(
        default_factory=list
    )  # keys and values, with a reject, and maybe a stray


class Feed:
    def __init__(self, trucks, seed):
        self._random = random.Random(seed)
        vins = [f"T{self._random.getrandbits(40):010X}" for _ in range(trucks)]
        starts = [_BEGIN + (11 * (n % _PHASES) - 60) * _DAY for n in range(trucks)]
        stops = [[add_months(start, 3 * n) for n in range(1, 7)] for start in starts]
        self._cuts = sorted({_BEGIN} | {s - _LEAD for own in stops for s in own if s < _END})
        self.slices = [Slice() for _ in self._cuts]
        self.between_revisions = set()  # the slices that revise a decision of an earlier one
        for number, vin in enumerate(vins):
            self._add_terms(vin, starts[number])
            self._add_records(vin, _END - 100 * _DAY if number == 2 else _END)
            add_jobs = self._add_late_jobs if number % 2 else self._add_job_before_a_stop
            add_jobs(vin, [stop for stop in stops[number] if stop < _END - 70 * _DAY])
        for number, part in enumerate(self.slices):
            self._add_booking(number, vins[number % trucks])
            part.records.sort(key=lambda row: row["time"])
            values = list(encode_statuses(batch(part.records)))
            part.statuses = [(r["vin"], v) for r, v in zip(part.records, values, strict=True)]
            part.statuses.append((vins[0], b"%s %d" % (_UNREADABLE, number)))
            if number % 5 == 2:
                part.statuses.append((f"gateway {number}", values[-1]))
        self.newest = int(self.slices[-1].records[-1]["time"].timestamp())

    def send(self, sender, number):
        sender.send_inputs(self.slices[number].inputs)
        sender.flush()
        sender.send_statuses(*zip(*self.slices[number].statuses, strict=True))
        sender.flush()

    def replayed(self, folder, count=None):
        """The store that a replay of the first `count` slices gives."""
        store, parts = Store.create(folder, "replay"), self.slices[:count]
        records = batch([row for part in parts for row in part.records])
        inputs = [item for part in parts for item in part.inputs]
        replay([Parsed(records, [], Counter(), len(records))], inputs, store, load_model())
        return store

    def _add_terms(self, vin, start):
        in_service = date(2019, 6, 1) + self._random.randrange(700) * _DAY
        dealer = self._random.choice(["North", "South"])
        terms = {"vin": vin, "mix_wet": 1, "service_interval_months": 3}
        contract = Contract(start=start, duration_months=60, dealer=dealer, **terms)
        self.slices[0].inputs += [Truck(in_service=in_service, **terms), contract]

    def _add_records(self, vin, until):
        moment = _moment(_BEGIN)
        while moment.date() < until:
            row = record(moment, vin, region="wet", trigger="engine_on")
            self.slices[self._slice_of(moment.date())].records.append(row)
            moment += timedelta(minutes=self._random.randrange(1500, 6000))

    def _add_late_jobs(self, vin, stops):
        """Reported a month late, and then corrected or cancelled."""
        for stop in stops:
            job, number = _job(vin, stop + 3 * _DAY), self._slice_of(stop + 30 * _DAY) + 1
            change = self._random.choice([{"cancelled": True}, {"time": job.time + 4 * _DAY}])
            self.slices[number].inputs.append(job)
            self.slices[number + 1].inputs.append(replace(job, **change))

    def _add_job_before_a_stop(self, vin, stops):
        """It takes back the advice for that stop."""
        stop = self._random.choice(stops[1:])
        number = self._slice_of(stop - _DAY)
        self.slices[number].inputs.append(_job(vin, stop - _DAY))
        self.between_revisions.update(range(self._slice_of(stop - _LEAD) + 1, number + 1))

    def _add_booking(self, number, vin):
        """Every slice has an input that the next one corrects."""
        wrong = Stop(vin=vin, date=date(2025, 1, 1) + 20 * number * _DAY, id=f"booking {number}")
        self.slices[number].inputs.append(wrong)
        for following in self.slices[number + 1 : number + 2]:
            following.inputs.append(replace(wrong, date=wrong.date + 2 * _DAY))

    def _slice_of(self, day):
        return bisect_right(self._cuts, day) - 1


def is_readable(status):
    return not status.startswith(_UNREADABLE)


def _moment(day):
    return datetime.combine(day, time(9), UTC)


def _job(vin, day):
    return Replacement(vin=vin, component="starter_motor", time=_moment(day), id=f"{vin} {day}")
