import tomllib
from pathlib import Path

import pytest

from scripts.floors import floor

ROOT = Path(__file__).parents[1]


def test_a_floor_is_pinned_without_its_extras():
    assert floor("kafka-python[crc32c] >= 3.0.13, < 4") == "kafka-python==3.0.13"
    assert floor("aiokafka==0.14.0") == "aiokafka==0.14.0"
    with pytest.raises(ValueError, match='"numpy" needs a floor'):
        floor("numpy")


def test_every_dependency_has_a_floor_that_the_tested_version_meets():
    def version(text):
        return [int(part) for part in text.split(".") if part.isdecimal()]

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    tested = dict(line.split("==") for line in (ROOT / "constraints.txt").read_text().split())
    for requirement in project["dependencies"]:
        name, oldest = floor(requirement).split("==")
        assert version(oldest) <= version(tested[name]), name
