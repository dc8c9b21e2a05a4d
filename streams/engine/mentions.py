"""Takes an erased truck's id out of the texts in another truck's ledger."""

from collections.abc import Collection

from msgspec.structs import replace

from schemas.outputs import Decision
from streams.engine.ledger import OutboxEntry, TruckLedger

# What stands around the id: in the doubt `similar_id`, and where a job is booked on two trucks.
_PHRASES = ((" and ", " may be one truck"), (" booked on ", " too; cancel one"))
SIGNS = [after.encode() for _, after in _PHRASES]


def remove_mentions(ledger: TruckLedger, vins: Collection[str]) -> bool:
    """True if the ledger named any of them."""

    def text(old: str) -> str:
        for before, after in _PHRASES:
            for vin in vins if after in old else ():
                old = old.replace(f"{before}{vin}{after}", f"{before}an erased truck{after}")
        return old

    def decision(old: Decision) -> Decision:
        return replace(old, reason=text(old.reason))

    had = ledger.refused, ledger.issued, ledger.outbox
    ledger.refused = {kind: text(reason) for kind, reason in ledger.refused.items()}
    ledger.issued = [
        replace(e, decision=e.decision and decision(e.decision)) for e in ledger.issued
    ]
    ledger.outbox = [
        OutboxEntry(decision(entry.decision), entry.publish, tuple(map(decision, entry.alerts)))
        for entry in ledger.outbox
    ]
    return had != (ledger.refused, ledger.issued, ledger.outbox)
