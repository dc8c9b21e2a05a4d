"""Compiles the kernels once. Without this, every test process would, and all at the same time."""

import tests.streams.worker.process  # noqa: F401
from decision import make_problem, solve
from schemas.model_file import load_model
from streams.engine.engine import Engine
from tests.streams.engine.conditions import MODEL, fleet
from tests.streams.engine.support import batch

if __name__ == "__main__":
    for method in ("monthly", "thesis"):
        solve(make_problem(load_model(), 72), method=method)
    contracts, records, _ = fleet(4)
    engine = Engine(MODEL)
    engine.add_stored(contracts)
    engine.add_records(batch(records))
    engine.advance(engine.newest)
