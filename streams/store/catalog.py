"""What a store consists of at one commit: its files, and how far its writers have come.

All field names are stored. Nothing here holds a VIN in clear, so that an erasure leaves none.
"""

import zlib
from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct, field
from msgspec.structs import replace

from streams.store.layout import NAME

# A file with more trucks than this is taken to hold all those of its partition.
MOST_NAMED_TRUCKS = 2048
UNREADABLE = -1  # in place of the checksum of a file that was damaged before it had one
_RECENT_COMMITS = 256


def vin_hash(vin: str) -> int:
    return zlib.crc32(vin.encode())


class DataFile(Struct, frozen=True, omit_defaults=True):
    """A file, and what it holds. `path` is relative to the store."""

    path: str
    size: int
    crc: int | None = None  # CRC-32C; None until a store of format 1 is upgraded
    paged: bool = False  # its Parquet pages have checksums of their own
    rows: int = 0
    first: int | None = None  # the times of its rows, in seconds
    last: int | None = None
    trucks: bytes | None = None  # each one's `vin_hash`, in four bytes; None for many
    partitions: int = 1  # how many there were when it was written
    commit: int = 0  # the one that brought its newest rows
    footer: int | None = None  # if paged: the CRC-32C of the Parquet footer, which no page covers

    @property
    def table(self) -> str:
        return self.path.partition("/")[0]

    @property
    def partition(self) -> int:
        return int(self._name(2))

    @property
    def stamp_us(self) -> int:
        """No earlier than any `written` in the file."""
        return int(self._name(3) or 0)

    def hashes(self) -> set[int] | None:
        data = self.trucks
        if data is None:
            return None
        return {int.from_bytes(data[at : at + 4], "little") for at in range(0, len(data), 4)}

    def _name(self, part: int) -> str:
        match = NAME.fullmatch(self.path)
        assert match, self.path
        return match[part]


Files = Callable[[str], Sequence[DataFile]]  # each table's, by its name


def packed_hashes(vins: Iterable[str]) -> bytes:
    return b"".join(number.to_bytes(4, "little") for number in sorted(set(map(vin_hash, vins))))


class Position(Struct, frozen=True, array_like=True):
    """In one partition of one input topic."""

    topic_id: str
    offset: int  # the next to read
    end: int = 0  # as last seen


class Progress(Struct, frozen=True, omit_defaults=True):
    """Of one partition. A replay has only one.

    `claim` changes whenever a writer takes the partition. Work begun under another is refused.
    """

    claim: str = ""
    has_state: bool = False  # if not, the state must be worked out from the tables
    ages_commit: int = 0  # the saved ages lack the records of later commits
    stamp_us: int = 0  # of the last checkpoint
    clock: int | None = None
    positions: dict[str, Position] = field(default_factory=dict)  # by the topic's label
    # Nothing is decided until the partition has been read up to here.
    awaited: dict[str, Position] = field(default_factory=dict)
    held: bool = False  # its clock stands until it has read what the others have forwarded
    restored_us: int | None = None  # decisions after this stamp are only in the changelog
    epoch: int = 0  # of the last rebuild that the tables show
    alive_at: int = 0  # when its worker last said so; 0 once that has stopped
    days: list[tuple[int, int, list[str]]] = field(default_factory=list)  # for the event clock
    # While learning: the line of versions, and the quarter up to which the tables are whole for it.
    ready: tuple[str, int] | None = None

    def is_alive(self, now: float, remote: bool) -> bool:
        return now - self.alive_at < 3 * heartbeat_s(remote)


def heartbeat_s(remote: bool) -> int:
    """How often a worker says that it is alive."""
    return 30 if remote else 10


class Deployment(Struct, frozen=True):
    """The workers to which a live store belongs."""

    cluster: str
    prefix: str
    group: str


class Loss(Struct, frozen=True, omit_defaults=True):
    """A file that was set aside, or messages that never reached the store."""

    name: str  # the file's path, or the topic, partition and offsets
    cause: str
    partition: int
    partitions: int
    file: DataFile | None = None


class Erasure(Struct, frozen=True, array_like=True):
    """Two hashes of an erased VIN: one that is quick to find, and one that is sure."""

    quick: int
    digest: str


class Catalog(Struct, frozen=True, omit_defaults=True):
    """Never changed in place. `version` is the number of its commit; -1 in a store with no log."""

    store_id: str = ""
    version: int = -1
    stamp_us: int = 0  # of the newest file
    partitions: int = 1
    listed: dict[str, DataFile] = field(default_factory=dict)
    progress: dict[int, Progress] = field(default_factory=dict)
    deployment: Deployment | None = None
    losses: list[Loss] = field(default_factory=list)
    # Files of trucks, ages and doubts that were set aside, until their partition has new ones.
    unwritten: list[str] = field(default_factory=list)
    erased: list[Erasure] = field(default_factory=list)
    announced: int = 0  # the last commit that told the workers to read the notes
    recent: list[str] = field(default_factory=list)  # ids of commits, to tell whether one counted

    def files(self, table: str, partition: int | None = None) -> list[DataFile]:
        """A table's files, oldest first in each partition.

        For one partition, also those from another partition count, which may hold its trucks.
        """
        prefix = f"{table}/"
        files = [self.listed[path] for path in sorted(self.listed) if path.startswith(prefix)]
        if partition is None:
            return files
        return [f for f in files if f.partition == partition or f.partitions != self.partitions]

    def of(self, partition: int) -> Progress:
        return self.progress.get(partition, Progress())

    def is_unsaved(self, file: DataFile) -> bool:
        """Whether a file of records came after its partition's ages were last saved."""
        own = self.of(file.partition)
        return (
            own.has_state and file.partitions == self.partitions and file.commit > own.ages_commit
        )

    def remembers(self, version: int) -> bool:
        """Whether `recent` has every commit after that one."""
        return self.version - version <= len(self.recent)

    def after(self, change: "Change", commit_id: str) -> "Catalog":
        listed, version = dict(self.listed), self.version + 1
        for path in change.remove:
            listed.pop(path, None)
        listed.update((file.path, file) for file in change.add)
        count = change.partitions or self.partitions
        progress = self.progress | change.progress
        if change.partitions:
            progress = {number: own for number, own in progress.items() if number < count}
        unwritten = [DataFile(path, 0) for path in (*self.unwritten, *change.unwritten)]
        written = {(file.table, file.partition) for file in change.add}
        unwritten = [f for f in unwritten if (f.table, f.partition) not in written]
        return replace(
            self,
            version=version,
            stamp_us=max([self.stamp_us, *(file.stamp_us for file in change.add)]),
            partitions=count,
            listed=listed,
            progress=progress,
            deployment=change.deployment or self.deployment,
            losses=self.losses if change.losses is None else change.losses,
            unwritten=[file.path for file in unwritten if file.partition < count],
            erased=[*self.erased, *change.erase],
            announced=version if change.announce else self.announced,
            recent=[*self.recent[1 - _RECENT_COMMITS :], commit_id],
        )


class Change(Struct, omit_defaults=True):
    """What one commit does. None leaves a thing as it is."""

    add: list[DataFile] = field(default_factory=list)
    remove: list[str] = field(default_factory=list)
    progress: dict[int, Progress] = field(default_factory=dict)
    partitions: int | None = None
    deployment: Deployment | None = None
    losses: list[Loss] | None = None
    unwritten: list[str] = field(default_factory=list)
    erase: list[Erasure] = field(default_factory=list)
    announce: bool = False
