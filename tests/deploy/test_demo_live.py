import os
import re
import sys
from pathlib import Path

import pytest

from deploy.kafka.node import missing_tools
from streams.store.store import Store
from tests.store_support import need, running

pytestmark = pytest.mark.kafka

VIEWS = (
    "SELECT vin, mode, round(age, 6), as_of FROM ages ORDER BY ALL",
    "SELECT id, revision, action, round(age, 6) FROM decisions ORDER BY ALL",
)


def test_the_live_demo_ends_like_the_embedded_one_and_leaves_only_its_store(
    cli, tmp_path, monkeypatch
):
    need(*missing_tools())
    live, embedded, scratch = tmp_path / "live", tmp_path / "embedded", tmp_path / "scratch"
    assert cli("demo", "--out", embedded, "--trucks", 12).status == 0
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    command = [sys.executable, "-m", "deploy.demo_live", "--out", live, "--trucks", 12]
    log = tmp_path / "log"
    with running(command, log, cwd=Path(__file__).parents[2], start_new_session=True) as demo:
        assert demo.wait() == 0, log.read_text()
    with pytest.raises(ProcessLookupError):  # nothing is left in its process group
        os.killpg(demo.pid, 0)
    assert re.search(r"received [1-9]\d* dealer alerts", log.read_text())
    for sql in VIEWS:
        assert Store.open(live).query(sql) == Store.open(embedded).query(sql)
    assert "Simulated data" in (live / "report.html").read_text("utf-8")
    assert not list(scratch.glob("fleetwear-*"))
