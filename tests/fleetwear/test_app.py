import tomllib
from pathlib import Path

import pytest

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
    assert any("the built-in model and" in line for line in lines)
