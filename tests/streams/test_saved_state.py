"""An engine's state in a store."""

from datetime import date

import pytest

from schemas.inputs import Contract, Replacement
from streams.engine.engine import Engine
from streams.saved_state import SavedState
from streams.store.store import Store
from streams.store.transaction import Transaction
from tests.streams.engine.histories import MODEL
from tests.streams.engine.support import at, batch, daily


def commit(work, saved):
    work.commit(lambda before, change: change.progress.update({0: saved.progress(before)}))
    saved.committed()


def test_folded_entries_that_could_not_be_written_are_owed_to_the_next_try(tmp_path, monkeypatch):
    store, engine = Store.create(tmp_path, "live"), Engine(MODEL)
    saved, append_rows = SavedState(store, 0, engine), Transaction.append_rows

    def failing(work, table, *rest):
        if table == "folded":
            raise OSError("the disk is full")
        append_rows(work, table, *rest)

    engine.add_input(Contract(vin="A", start=date(2023, 1, 1)))
    with store.begin() as work:
        saved.save(work, ages=True)
        commit(work, saved)
    engine.add_records(batch(daily("2023-10-01", 60, trigger="engine_on")))
    with store.begin() as work:
        with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
            patch.setattr(Transaction, "append_rows", failing)
            saved.save(work, ages=True)
        saved.save(work, ages=saved.must_save_ages)
        commit(work, saved)
    assert not saved.must_save_ages

    engine.add_input(Replacement(vin="A", component="turbo", time=at("2023-10-05")))
    engine.refold(saved.read_folded(["A"]))
    assert engine.stale() == []
