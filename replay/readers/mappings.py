"""A check that each `--column` names one of our fields, and a column that some file has."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from replay.readers.aliases import INPUTS, LOG
from replay.readers.formats import EmptyFileError
from replay.readers.json_file import JsonFile
from replay.readers.matched import MatchedFile
from replay.readers.names import Fields, find_column, list_names
from replay.readers.options import ReadOptions
from replay.readers.paths import find_files
from schemas.errors import InputError


def check_mappings(
    logs: Sequence[Path], inputs: Sequence[tuple[type, Path]], options: ReadOptions
) -> None:
    """Raises InputError for a mapping that would have no effect, as a misspelt one would not."""
    unused = dict(options.columns)
    for ours, theirs in unused.items():
        if not any(ours in fields for fields in (LOG, *INPUTS.values())):
            raise InputError(
                f'--column {ours}={theirs}: "{ours}" is none of our fields, which come first. '
                f"A log's are: {', '.join(LOG.aliases)}, readings.NAME"
            )
    if not unused:
        return
    seen: dict[str, None] = {}
    kinds = [*((LOG, path) for path in logs), *((INPUTS[kind], path) for kind, path in inputs)]
    for fields, source, names in _headers(kinds, replace(options, warn=lambda _: None)):
        seen |= dict.fromkeys(names)
        for ours, theirs in list(unused.items()):
            if ours in fields and find_column(theirs, names, source):
                del unused[ours]
        if not unused:
            return
    ours, theirs = next(iter(unused.items()))
    raise InputError(
        f'--column {ours}={theirs}: no file has a column "{theirs}" to take {ours} from; '
        f"the columns are: {list_names(list(seen))}"
    )


def _headers(
    kinds: Sequence[tuple[Fields, Path]], options: ReadOptions
) -> Iterator[tuple[Fields, str, list[str]]]:
    for fields, path in kinds:
        for found in find_files([path]):
            with suppress(EmptyFileError):
                source = MatchedFile(found.path, fields, options).source
                yield fields, source.name, source.names
                if isinstance(source, JsonFile) and not source.is_rfms:  # a key can turn up late
                    for block in source.blocks({}):
                        yield fields, source.name, list(block.columns)
