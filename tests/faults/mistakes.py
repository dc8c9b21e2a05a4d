"""Operators' mistakes, for either kind of trial. Each leaves workers running."""

import shutil

import pyarrow.parquet as pq

from decision.calendar import time_of
from streams import metrics
from streams.kafka.topics import partition_for
from streams.store import backup as backups
from streams.store.layout import CURRENT, LOG, NOTES, TABLES
from streams.store.losses import despite_damage
from streams.store.marker import folder_at
from streams.store.store import Store
from tests.faults.feed import is_readable
from tests.faults.outcome import identities, identity, views_of


def is_all_stored(trial):
    """Whether the store has every message. In this order, so that forwarded ones count."""
    if not (trial.out / LOG).exists():
        return False
    progress, ends = trial.store.log.read().progress, trial.ends()
    labels = dict(zip(trial.topics.inputs, metrics.TOPICS, strict=True))
    stored = {
        (topic, number): (position.topic_id, position.offset)
        for number, own in progress.items()
        for topic, label in labels.items()
        if (position := own.positions.get(label)) and not own.awaited and own.restored_us is None
    }
    return stored == ends


def catch_up(trial, count=2):
    trial.get_going()
    trial.flow(count)
    trial.wait_until_stored()


def adopt(trial, interrupt=lambda trial: None):
    """Only as a run's first fault: its first slices are replayed, and never reach Kafka."""
    count = trial.random.choice(sorted(set(range(3, 13)) - trial.feed.between_revisions))
    store, trial.sent = trial.feed.replayed(trial.out, count), count
    decisions = views_of(store, ["decisions"])["decisions"].to_pylist()
    trial.expected.replayed = {decision["id"]: decision["revision"] for decision in decisions}
    trial.expected.live_from = time_of(store.log.read().of(0).clock).date()
    trial.send(trial.random.randint(0, 2))
    interrupt(trial)
    for _ in range(trial.random.randint(1, 2)):
        trial.start(adopt=True)
    trial.wait_until_ready()


def recreate_topic(trial, stopped):
    """It then gets more messages than it had, so that the old offsets look right."""
    topic = trial.random.choice([trial.topics.status] * 2 + [trial.topics.stops])
    catch_up(trial)
    old = trial.ends()
    if stopped:
        trial.halt()
    trial.recreate(topic)
    trial.send(3)
    last = {number: value for number, _, value in trial.held(topic) if is_readable(value)}
    for number, value in last.items():
        trial.append(topic, number, [value] * old[topic, number][1])
    trial.get_going()


def delete_changelog(trial, stopped):
    catch_up(trial)
    trial.flow(2)
    if stopped:
        trial.halt()
    trial.delete(trial.changelog)
    trial.flow(1)
    trial.get_going()


def add_partitions(trial, stopped, **which):
    """Messages wait unread in the old partitions, and their corrections go to the new ones."""
    catch_up(trial)
    if stopped:
        trial.halt()
    with trial.paused():
        trial.send(trial.random.randint(1, 3))
        trial.add_partitions(trial.random.randint(1, 2), **which)
    trial.send(trial.random.randint(0, 2))
    trial.get_going()


def restore(trial, stopped, meanwhile=lambda trial: None):
    catch_up(trial, 1)
    trial.flow(1)
    backup = back_up(trial)
    meanwhile(trial)
    catch_up(trial, trial.random.randint(1, 3))
    trial.flow(1)
    if stopped:
        trial.halt()
    put_back(trial, backup)
    trial.flow(1)
    trial.get_going()


def back_up(trial):
    """As `fleetwear backup` does, or as a snapshot of the disk would."""
    backup = trial.folder / f"backup-{trial.random.getrandbits(32):x}"
    if trial.random.random() < 0.5:
        store = trial.store  # it refuses a file that an earlier fault has damaged
        despite_damage(store.log, lambda: backups.back_up(store, folder_at(backup)))
    else:
        with trial.paused():
            shutil.copytree(trial.out, backup, ignore=shutil.ignore_patterns(".*"))
    return backup


def put_back(trial, backup):
    """As the docs say or, if workers run, under their feet."""
    if not trial.running and trial.random.random() < 0.7:
        shutil.rmtree(trial.out)
        backups.back_up(Store.open(backup), folder_at(trial.out))
        return
    with trial.paused():
        for name in (*TABLES, NOTES, LOG):
            shutil.rmtree(trial.out / name, ignore_errors=True)
        shutil.copytree(backup, trial.out, dirs_exist_ok=True)


def second_deployment(trial):
    """Another group on the same topics may only take a store whose workers have stopped."""
    catch_up(trial)
    trial.wait_until_ready()
    if trial.random.random() < 0.5:
        trial.halt()
    other = [{"prefix": "other."}, *([{"group": "other"}] if trial.running else [])]

    def ownership():
        catalog = trial.store.log.read()
        files = {p: p.read_bytes() for p in trial.out.glob("[!.]*/[!.]*") if not trial.running}
        notes = {path: path.read_bytes() for path in (trial.out / NOTES).glob("[!.]*")}
        return catalog.deployment, catalog.partitions, notes | files

    before = ownership()
    assert "belongs to the workers of group" in trial.refusal(**trial.random.choice(other))
    assert ownership() == before
    trial.get_going()


def damage_state(trial, tables=("ledgers", "windows", "folded", *CURRENT)):
    """All these can be made again."""
    catch_up(trial, 3)
    if trial.random.random() < 0.5:
        trial.halt()
    with trial.paused():
        catalog = trial.store.log.read()
        table = trial.random.choice([table for table in tables if catalog.files(table)])
        _damage(trial, trial.random.choice(catalog.files(table)), flip=True)
    trial.flow(1)
    if trial.random.random() < 0.5:
        trial.halt()
    trial.get_going()


def damage_records(trial):
    catch_up(trial, 3)
    trial.halt()
    files = trial.store.log.read().files("records")
    held = {file: set(identities(pq.read_table(trial.out / file.path))) for file in files}
    records = held.pop(file := trial.random.choice(files))
    _damage(trial, file, flip=False)
    trial.get_going()
    trial.wait_for("the damage to be found", lambda: trial.store.log.read().losses)
    trial.expected.losses.append(file.path)
    trial.expected.doubted |= {vin for vin, _ in records}
    trial.expected.lost_records |= records.difference(*held.values())


def pass_retention(trial, restored):
    """Kafka deletes what the store lacks: it was never read, or is newer than the backup."""
    catch_up(trial)
    trial.halt()
    stored, topic = trial.ends(), trial.topics.status
    if restored:
        backup = back_up(trial)
        catch_up(trial, 3)
        trial.halt()
        put_back(trial, backup)
    else:
        trial.send(3)
    held, vins = trial.held(topic), {row["vin"] for row in trial.feed.slices[0].records}
    homes = {vin: partition_for(vin.encode(), trial.partitions) for vin in vins}
    ends = {number: trial.ends()[topic, number][1] for number in sorted(set(homes.values()))}
    number = trial.random.choice([n for n, end in ends.items() if end > stored[topic, n][1]])
    first = stored[topic, number][1]
    gone = range(first, trial.random.randint(first + 1, ends[number]))
    trial.expire(topic, number, gone.stop)
    lost = [value for at, offset, value in held if at == number and offset in gone]
    kept = {value for at, offset, value in held if at != number or offset not in gone}
    expected = trial.expected
    expected.losses.append(f"{topic}/{number}, offsets {first} to {gone[-1]}")
    expected.doubted |= {vin for vin, home in homes.items() if home == number}
    expected.lost_records |= {identity(value) for value in set(lost) - kept if is_readable(value)}
    rejects = sum(not is_readable(value) for value in lost)
    expected.rejects -= rejects
    expected.rejects_sent -= 0 if restored else rejects
    trial.get_going()


def _damage(trial, file, flip):
    path = trial.out / file.path
    data = bytearray(path.read_bytes())
    how = trial.random.choice(["remove", "empty", "cut", *["flip"] * flip])
    if how == "remove":
        path.unlink()
    elif how == "flip":
        data[int(trial.random.random() * len(data))] ^= 1
        path.write_bytes(data)
    else:
        path.write_bytes(data[: len(data) // 2 if how == "cut" else 0])
