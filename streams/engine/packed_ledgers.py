"""All ledgers, kept as compressed MessagePack. As objects they would outweigh the windows."""

from collections.abc import Iterator, Sequence

import msgspec
import pyarrow as pa

from streams.engine.ledger import TruckLedger, TruckPapers

BLOCK_TRUCKS = 32
NO_LEDGER = msgspec.msgpack.encode(None)

_MOST_LOOSE_BYTES = 2 << 20
_CODEC = pa.Codec("zstd", compression_level=1)
_encode = msgspec.msgpack.Encoder().encode
_split = msgspec.msgpack.Decoder(list[bytes]).decode
_whole = msgspec.msgpack.Decoder(TruckLedger | None).decode
_papers = msgspec.msgpack.Decoder(TruckPapers | None).decode


class PackedLedgers:
    """The ledgers by truck number. Reading one gives a copy, whose changes count once it is `put`.

    It is quickest to go through the trucks in order, since each block is compressed as one.
    """

    def __init__(self) -> None:
        self._blocks: dict[int, tuple[int, bytes]] = {}  # the unpacked length, and the data
        self._loose: dict[int, dict[int, bytes]] = {}  # put, and not yet in their blocks
        self._loose_bytes = 0
        self._open: tuple[int, list[bytes]] = (-1, [])

    def get(self, truck: int) -> TruckLedger | None:
        ledger: TruckLedger | None = _whole(self.packed(truck))
        return ledger

    def __getitem__(self, truck: int) -> TruckLedger:
        """An empty ledger if the truck has none."""
        return self.get(truck) or TruckLedger()

    def papers(self, truck: int) -> TruckPapers | None:
        papers: TruckPapers | None = _papers(self.packed(truck))
        return papers

    def packed(self, truck: int) -> bytes:
        block, position = divmod(truck, BLOCK_TRUCKS)
        loose = self._loose.get(block)
        return loose[position] if loose and position in loose else self._unpacked(block)[position]

    def differs(self, truck: int, ledger: TruckLedger) -> bool:
        return _encode(ledger) != self.packed(truck)

    def put(self, truck: int, ledger: TruckLedger | None) -> None:
        block, position = divmod(truck, BLOCK_TRUCKS)
        data = self._loose.setdefault(block, {})[position] = _encode(ledger)
        self._loose_bytes += len(data)
        if self._loose_bytes > _MOST_LOOSE_BYTES:
            self._compress_loose()

    def put_block(self, block: int, packed: Sequence[bytes]) -> None:
        data = _encode([*packed, *[NO_LEDGER] * (BLOCK_TRUCKS - len(packed))])
        # Copied, since Arrow's result keeps the room that the worst case would need.
        self._blocks[block] = len(data), _CODEC.compress(data).to_pybytes()
        self._loose.pop(block, None)
        self._open = (-1, [])

    def containing(self, texts: Sequence[bytes], size: int) -> Iterator[int]:
        """Of the first `size` trucks, those whose ledger has one of these texts."""
        for truck in range(size):
            packed = self.packed(truck)
            if any(text in packed for text in texts):
                yield truck

    def _compress_loose(self) -> None:
        for block, loose in list(self._loose.items()):
            self.put_block(block, [loose.get(*old) for old in enumerate(self._unpacked(block))])
        self._loose_bytes = 0

    def _unpacked(self, block: int) -> list[bytes]:
        if self._open[0] != block:
            if block not in self._blocks:
                return [NO_LEDGER] * BLOCK_TRUCKS
            length, data = self._blocks[block]
            self._open = block, _split(_CODEC.decompress(data, length, asbytes=True))
        return self._open[1]
