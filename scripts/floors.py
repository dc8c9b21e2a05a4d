"""Print pip constraints that hold each direct dependency at its floor in pyproject.toml."""

import re
import tomllib
from pathlib import Path

_BOUNDED = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?[>=]=(?P<version>[\w.]+)(,.*)?")


def floor(requirement: str) -> str:
    """`name[extra]>=1.2` as `name==1.2`. Raises ValueError if it has no floor."""
    found = _BOUNDED.fullmatch(requirement.replace(" ", ""))
    if found is None:
        raise ValueError(f'pyproject.toml: "{requirement}" needs a floor, as in name>=1.2')
    return f"{found['name']}=={found['version']}"


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    required = project["project"]["dependencies"]
    print(*map(floor, required + project["project"]["optional-dependencies"]["cox"]), sep="\n")
