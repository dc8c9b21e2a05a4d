"""Gathers a workflow's warnings for its result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from replay.readers.options import ReadOptions
from schemas.errors import InputError


@contextmanager
def collect_warnings(options: ReadOptions | None) -> Iterator[tuple[ReadOptions, list[str]]]:
    """Yield options whose `warn` adds to a list, and that list.

    The `warn` of the options given still gets each warning as it arises. An InputError carries the
    warnings before it as notes, since they may explain it.
    """
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        if options is not None:
            options.warn(text)

    try:
        yield replace(options or ReadOptions(), warn=warn), warnings
    except InputError as error:
        for text in warnings:
            error.add_note(text)
        raise
