"""Any split of a log and its paperwork into runs gives the result of one run.

FLEETWEAR_TEST_SEEDS=300 tries more splits.
"""

import os
import random
from datetime import timedelta
from itertools import pairwise

import pytest
from msgspec.structs import replace

from decision.calendar import seconds_of
from schemas.inputs import Contract, Replacement
from streams.engine.settings import EngineSettings
from tests.replay.support import counted_by_sql, figures, run, views
from tests.streams.engine.histories import NOW, TODAY, days, history
from tests.streams.engine.support import record
from tests.streams.worker.fleets import assert_same

SEEDS = range(int(os.environ.get("FLEETWEAR_TEST_SEEDS", "3")))


def fleet(rng):
    """Records in time order, and each truck's messages in their order."""
    trucks = [history(rng.randrange(10**6)) for _ in range(4)]
    records = [one for truck in trucks for one in truck.records]
    threads = [list(truck.messages) for truck in trucks]
    first, second, unknown, _ = (truck.vin for truck in trucks)
    if rng.random() < 0.3:  # no paperwork, or only some that is taken back
        wrong = Contract(vin=unknown, start=TODAY - days(900), end=TODAY + days(900))
        threads[2] = rng.choice([[], [wrong, replace(wrong, cancelled=True)]])
    if rng.random() < 0.3:  # one job on two trucks, of which one may be put right
        job = Replacement(vin=first, component="turbo", time=NOW - days(40), id="moved")
        threads.append([job, replace(job, vin=second), replace(job, cancelled=True)])
        del threads[-1][rng.randint(2, 3) :]
    if rng.random() < 0.3:  # a contract under a mistyped id, whose truck then sends a record
        threads.append([Contract(vin="YV2RT40A5KB000001", start=TODAY - days(500))])
        records.append(record(NOW - days(rng.randint(1, 200)), "YV2RT40A5KB00001"))
    if rng.random() < 0.2:
        records.append(record(NOW + days(rng.randint(20, 400)), first))
    messages = []
    while threads := [thread for thread in threads if thread]:
        messages.append(rng.choice(threads).pop(0))
    return sorted(records, key=lambda one: one["time"]), messages


def cut(rng, items, count, where):
    ends = sorted(where(len(items)) for _ in range(count - 1))
    return [items[begin:end] for begin, end in pairwise([0, *ends, len(items)])]


def split(rng, records, messages):
    count = rng.randint(2, 5)
    recent = rng.choice([20, 150, len(records)])
    logs = cut(rng, records, count, lambda size: max(size - rng.randint(0, recent), 0))
    order = rng.choice(["in time", "in time", "stragglers", "any"])
    if order == "stragglers":
        for log in logs[:-1]:
            for _ in range(min(2, len(log))):
                rng.choice(logs).append(log.pop(-rng.randint(1, min(len(log), 100))))
    if order == "any":
        rng.shuffle(logs)
    if rng.random() < 0.3:
        rng.choice(logs).extend(rng.sample(records[-recent:], 10))
    if rng.random() < 0.3:
        return logs, [messages] + [rng.choice([[], messages]) for _ in logs[1:]]
    return logs, cut(rng, messages, count, lambda size: size - rng.randint(0, min(recent, size)))


@pytest.mark.parametrize("learn", [False, pytest.param(True, marks=pytest.mark.study)])
@pytest.mark.parametrize("seed", SEEDS)
def test_any_split_into_runs_gives_the_result_of_one_run(seed, learn, tmp_path):
    rng = random.Random(seed)
    records, messages = fleet(rng)
    logs, papers = split(rng, records, messages)
    settings = EngineSettings(lateness_days=rng.choice([2, 14]), lead_days=rng.choice([3, 14, 40]))
    for log, inputs in zip(logs, papers, strict=True):
        until = seconds_of(NOW + timedelta(days=rng.uniform(-20, 20)))
        options = {"settings": settings, "until": until if rng.random() < 0.15 else None}
        options["learn"] = learn
        summary = run(tmp_path / "split", log, inputs, **options)
    whole = run(tmp_path / "whole", records, [one for some in papers for one in some], **options)

    assert_same(views(tmp_path / "split"), views(tmp_path / "whole"))
    assert figures(summary) == figures(whole)
    assert counted_by_sql(tmp_path / "split").items() <= figures(summary).items()
