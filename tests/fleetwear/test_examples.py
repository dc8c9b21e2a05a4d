import re
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
INDEX = (EXAMPLES / "README.md").read_text()


def test_every_example_is_listed():
    files = {path.name for path in EXAMPLES.iterdir() if path.suffix in (".csv", ".toml")}
    assert set(re.findall(r"`(\w+\.\w+)`", INDEX)) == files


@pytest.mark.parametrize("command", re.findall(r"`fleetwear ([^`]+)`", INDEX))
def test_every_listed_command_runs(cli, monkeypatch, command):
    monkeypatch.chdir(EXAMPLES)
    run = cli(*command.split())
    assert run.status == 0, run.err
    assert run.out
