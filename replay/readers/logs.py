"""Logs of status records, in any format, as a stream of clean batches."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from replay.readers.aliases import DAY, LOG, RUNNING
from replay.readers.formats import EmptyFileError
from replay.readers.log_file import hints, read_log_file
from replay.readers.matched import MatchedFile
from replay.readers.options import ReadOptions
from replay.readers.paths import Found, find_files
from schemas.errors import InputError
from schemas.model import Model
from schemas.outputs import Reject
from streams.intake.parsed import Parsed

_OTHER_INPUTS = ("contracts", "stops", "replacements")
_GIVE_UP_AFTER = 100_000


class Logs(Iterator[Parsed]):
    """The batches of some logs. Once they are read, `unusable` has a message for each file of
    which most rows were rejected.
    """

    def __init__(self, files: list[Found], options: ReadOptions, model: Model, latest: int) -> None:
        self.unusable: list[str] = []
        self._hinted: set[str] = set()
        self._options, self._model, self._latest = options, model, latest
        self._batches = self._read(files)
        if options.starts_from is not None:
            from replay.readers.starts import mark_starts

            self._batches = mark_starts(self._batches, options.starts_from)

    def __next__(self) -> Parsed:
        return next(self._batches)

    def check_usable(self) -> None:
        """Raises InputError if most of any file read so far was rejected."""
        if self.unusable:
            raise InputError("\n".join(self.unusable))

    def _read(self, files: list[Found]) -> Iterator[Parsed]:
        options = self._options
        if options.starts_from is not None:
            options = replace(options, columns={**options.columns, RUNNING: options.starts_from})
        opened = 0
        for found in files:
            if file := _open(found, options):
                opened += 1
                yield from self._read_file(file)
        if files and not opened:
            raise InputError(f"{files[0].path.parent}: none of the files is a log")

    def _read_file(self, file: MatchedFile) -> Iterator[Parsed]:
        read, codes = 0, Counter[str]()
        examples: dict[str, Reject] = {}
        for parsed in read_log_file(file, model=self._model, latest=self._latest):
            read += parsed.read
            for reject in parsed.rejects:
                codes[reject.code] += 1
                examples.setdefault(reject.code, reject)
            yield parsed
            if read == codes.total() >= _GIVE_UP_AFTER and not codes.keys() & _BAD_CLOCKS:
                raise InputError(_verdict(file, read, codes, examples))
        for hint in hints(file):
            if hint not in self._hinted:  # a folder can hold thousands of files alike
                self._hinted.add(hint)
                self._options.warn(f"{file.source.name} {hint}")
        if "dst_fold" in examples:
            self._options.warn(_example(file, examples["dst_fold"]))
        if 2 * codes.total() > read:
            self.unusable.append(_verdict(file, read, codes, examples))


_BAD_CLOCKS = {"gps_rollover", "too_old", "future_time"}  # a sorted log can start with these


def read_logs(
    paths: Iterable[str | Path],
    options: ReadOptions | None = None,
    *,
    model: Model,
    latest: int,
    exclude: Iterable[Path] = (),
) -> Logs:
    """Read files, folders and glob patterns in bounded memory, in the order of their rows.

    `latest` is the newest acceptable time, in seconds since the epoch. A bad row becomes a reject.
    Raises InputError, also while iterating, for a file that cannot be read or that is ambiguous.
    Folders and patterns leave out the files of `exclude`.
    A dictionary-encoded column can list values that none of its batch's rows has.
    """
    others = {found.path.resolve() for found in find_files(exclude)}
    files = [f for f in find_files(paths) if f.named or f.path.resolve() not in others]
    return Logs(files, options or ReadOptions(), model, latest)


def _open(found: Found, options: ReadOptions) -> MatchedFile | None:
    """None for what lay among the logs and is plainly something else."""
    path = found.path
    stem = path.name.lower().split(".")[0]
    if not found.named and stem in _OTHER_INPUTS:
        options.warn(f"{path}: skipped, as it is no log; give it with its own flag")
        return None
    try:
        file = MatchedFile(path, LOG, options)
    except EmptyFileError as error:
        if found.named:
            raise
        options.warn(f"{error}; skipped")
        return None
    if not found.named and stem == "trucks" and not file.columns.keys() & {"time", DAY}:
        options.warn(f"{path}: skipped, as it is no log; give it with its own flag")
        return None
    if not found.named and file.source.names and not file.columns:
        options.warn(f"{path}: has none of a log's columns; skipped")
        return None
    return file


def _verdict(file: MatchedFile, read: int, codes: Counter[str], examples: dict[str, Reject]) -> str:
    example = _example(file, examples[codes.most_common(1)[0][0]])
    return f"{codes.total():,} of {read:,} rows are unusable, such as {example}"


def _example(file: MatchedFile, reject: Reject) -> str:
    return f"{reject.source} {file.source.counted_in} {reject.position}, {reject.reason}"
