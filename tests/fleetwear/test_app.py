import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

from fleetwear.cli.app import build_app

RESERVE = ("plan", "reserve", "--vehicles", 100, "--mttr-days", 10)


def test_the_version_is_the_distributions(cli):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert cli("--version") == (0, f"fleetwear {project['version']}\n", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("schema", "--out", "file"), "file: a file is in the way"),
        ((*RESERVE, "--plot", "file/plot.png"), "file: a file is in the way"),
        ((*RESERVE, "--plot", "folder.png"), "folder.png: Is a directory"),
    ],
)
def test_a_path_of_the_wrong_kind_is_bad_usage(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    Path("folder.png").mkdir()
    run = cli(*arguments)
    assert (run.status, run.err) == (2, f"error: {message}\n")


def test_help_wraps_a_paragraph_as_a_whole(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli("replay", "--help").out.splitlines()
    assert any("as the built-in model" in line for line in lines)


def command_names(command, words=()):
    yield words
    for word, inner in getattr(command, "commands", {}).items():
        yield from command_names(inner, (*words, word))


@pytest.mark.parametrize(
    "words", [*command_names(typer.main.get_command(build_app()))], ids=" ".join
)
def test_help_shows_no_value_after_a_flag_that_takes_none(cli, monkeypatch, words):
    monkeypatch.setenv("COLUMNS", "200")
    out = cli(*words, "--help").out
    assert "--help Show this message" in " ".join(out.split())
    assert "bool" not in out.lower()
    assert "list[" not in out


def without_posix(*arguments):
    """Run the command with no `fcntl` to import, as on Windows."""
    program = "import sys; sys.modules['fcntl'] = None; from fleetwear.cli.app import main; main()"
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def test_only_the_worker_needs_linux_or_macos(tmp_path):
    refused = without_posix("worker", "--broker", "127.0.0.1:1", "--out", tmp_path / "live")
    assert refused.returncode == 1
    assert refused.stderr.startswith("error: the worker needs Linux or macOS")
    assert not (tmp_path / "live").exists()
    assert "worker" in without_posix("--help").stdout
    assert "needs Linux or macOS" in without_posix("worker", "--help").stdout
    (tmp_path / "log.csv").write_text("vin,time\nA,2024-01-01\n")
    replayed = without_posix("replay", tmp_path / "log.csv", "--out", tmp_path / "store")
    assert replayed.stdout.startswith("Read 1 record: 1 accepted")


WITH_A_BUSY_THREAD = """
import tempfile, threading, duckdb
from fleetwear.cli import app

def work():
    with tempfile.TemporaryDirectory(), duckdb.connect() as db:
        while True:
            db.sql("SELECT sum(range) FROM range(100000)").fetchall()
            busy.set()

def build_app(arguments, build=app.build_app):
    threading.Thread(target=work, daemon=True).start()
    busy.wait()
    return build(arguments)

busy, app.build_app = threading.Event(), build_app
app.main()
"""


@pytest.mark.parametrize(("arguments", "status"), [(["model"], 0), (["model", "--model=none"], 2)])
def test_a_thread_that_is_still_in_duckdb_does_not_abort_the_exit(
    arguments, status, tmp_path, monkeypatch
):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-c", WITH_A_BUSY_THREAD, *arguments]
    run = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert run.returncode == status, run.stderr
    assert ("[components.starter_motor]" in run.stdout) == (status == 0)
    assert list(tmp_path.iterdir()) == []
