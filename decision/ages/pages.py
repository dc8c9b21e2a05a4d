"""A string of bytes for each truck, in chains of small pages from one pool.

Freed pages are used again as they are, so strings can grow and shrink for years with no compaction.
"""

import numpy as np

from decision.ages.layout import Bytes, Pages
from decision.ages.memory import reserve, resized
from decision.ages.window import inlined_kernel, plain_kernel, wide
from decision.arrays import Ints

_FIRST, _LAST, LENGTH = range(3)  # columns of Pages.chains
_IN_USE, _EVER_USED, _FIRST_FREE, BYTES = range(4)  # in Pages.counts


def no_pages(trucks: int, page_bytes: int) -> Pages:
    data, chains = reserve((0, page_bytes), np.uint8), reserve((trucks, 3), np.int32)
    return Pages(data, reserve((0,), np.int32), chains, np.zeros(4, np.int64))


def with_room(pages: Pages, size: int, chains: int = 1) -> Pages:
    """The same strings, in a pool that can take `size` more bytes for so many trucks."""
    needed = int(pages.counts[_IN_USE]) + size // pages.data.shape[1] + chains
    if needed <= len(pages.data):
        return pages
    kept, length = pages.counts[_EVER_USED], 2 * needed + 1024
    return pages._replace(
        data=resized(pages.data, kept, length), following=resized(pages.following, kept, length)
    )


@inlined_kernel
def can_take(pages: Pages, size: int) -> bool:
    return bool(pages.counts[_IN_USE] + size // pages.data.shape[1] < len(pages.data))


@inlined_kernel
def copy(source: Bytes, target: Bytes) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@plain_kernel
def append(pages: Pages, truck: int, data: Bytes) -> None:
    chain, counts, done = pages.chains[truck], pages.counts, 0
    page_bytes = pages.data.shape[1]
    filled = chain[LENGTH] % page_bytes
    while done < len(data):
        if not filled:
            page = counts[_FIRST_FREE]
            if counts[_IN_USE] < counts[_EVER_USED]:
                counts[_FIRST_FREE] = pages.following[page]
            else:
                page = counts[_EVER_USED]
                counts[_EVER_USED] += 1
            counts[_IN_USE] += 1
            if chain[LENGTH]:
                pages.following[chain[_LAST]] = page
            else:
                chain[_FIRST] = page
            chain[_LAST] = page
        size = min(page_bytes - filled, len(data) - done)
        copy(data[done : done + size], pages.data[chain[_LAST]][filled:])
        chain[LENGTH] += size
        done, filled = done + size, 0
    counts[BYTES] += done


@plain_kernel
def read(pages: Pages, truck: int, data: Bytes) -> int:
    """Copy the truck's string to the beginning of `data`, and return its length."""
    page, length = pages.chains[truck, _FIRST], wide(pages.chains[truck, LENGTH])
    for done in range(0, length, pages.data.shape[1]):
        copy(pages.data[page][: length - done], data[done:])
        page = pages.following[page]
    return length


@plain_kernel
def release(pages: Pages, truck: int) -> None:
    """Make the truck's string empty."""
    chain, counts = pages.chains[truck], pages.counts
    if chain[LENGTH]:
        pages.following[chain[_LAST]], counts[_FIRST_FREE] = counts[_FIRST_FREE], chain[_FIRST]
        counts[_IN_USE] -= (chain[LENGTH] - 1) // pages.data.shape[1] + 1
        counts[BYTES] -= chain[LENGTH]
        chain[LENGTH] = 0


@plain_kernel
def release_all(pages: Pages, trucks: Ints) -> None:
    for index in range(len(trucks)):
        release(pages, trucks[index])


def read_all(pages: Pages, trucks: Ints) -> tuple[Ints, Bytes]:
    """The lengths of these trucks' strings, and the strings one after another."""
    lengths = pages.chains[trucks, LENGTH].astype(np.int64)
    data = np.empty(lengths.sum(), np.uint8)
    _read_all(pages, trucks, data)
    return lengths, data


@plain_kernel
def _read_all(pages: Pages, trucks: Ints, data: Bytes) -> None:
    done = 0
    for index in range(len(trucks)):
        done += read(pages, trucks[index], data[done:])
