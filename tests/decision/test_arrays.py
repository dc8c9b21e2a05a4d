"""The kernels' disk cache, on a tiny package in real processes.

These fail, too, if numba changes the internals that `decision.kernel_cache` builds on.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

from decision.kernel_cache import PROJECT_PACKAGES, source_files

ROOT = Path(__file__).parents[2]
PACKAGE = {
    "__init__.py": "",
    "unrelated.py": "",
    "limits.py": "FACTOR = 1\n",
    "state/__init__.py": "",
    "state/layout.py": """
from typing import NamedTuple
from tiny.limits import FACTOR

COLUMNS = ["age", "km"]
KM = COLUMNS.index("km")

class State(NamedTuple):
    row: tuple
""",
    "kernels/__init__.py": "",
    "kernels/read.py": """
from decision.arrays import kernel
from tiny.state import layout

@kernel()
def km(state):
    return state.row[layout.KM] * layout.FACTOR
""",
}
RUN = """
from tiny.kernels.read import km
from tiny.state import layout

row = tuple({"age": 3, "starts": 5, "km": 7}[name] for name in layout.COLUMNS)
print(km(layout.State(row)), "cached" if km.stats.cache_hits else "compiled")
"""


class Tiny:
    def __init__(self, folder):
        self.folder = folder

    def write(self, files):
        for name, text in files.items():
            path = self.folder / "tiny" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)

    def edit(self, name, old, new):
        assert old in PACKAGE[name]
        self.write({name: PACKAGE[name].replace(old, new)})

    def run(self, script=RUN, **variables):
        variables = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "", **variables}
        done = subprocess.run(
            [sys.executable, "-B", "-c", script],
            cwd=self.folder,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def cache_files(self):
        return sorted(self.folder.rglob("*.nb[ic]"))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    package = Tiny(tmp_path_factory.mktemp("compiled"))
    package.write(PACKAGE)
    assert package.run() == "7 compiled"
    return package


@pytest.fixture
def tiny(compiled, tmp_path):
    """The package, with its kernel in the cache."""
    return Tiny(shutil.copytree(compiled.folder, tmp_path / "copy"))


@pytest.mark.slow
def test_a_kernel_stays_cached_while_only_unrelated_files_change(tiny):
    tiny.write({"unrelated.py": "X = 1", "kernels/beside.py": "Y = 2"})
    assert tiny.run() == "7 cached"


@pytest.mark.slow
def test_columns_that_move_in_another_folder_are_read_right(tiny):
    tiny.edit("state/layout.py", '["age", "km"]', '["km", "age"]')
    assert tiny.run() == "7 compiled"


@pytest.mark.slow
def test_a_constant_two_imports_away_recompiles_once_and_leaves_no_old_files(tiny):
    old = tiny.cache_files()
    tiny.edit("limits.py", "1", "2")
    assert [tiny.run(), tiny.run()] == ["14 compiled", "14 cached"]
    assert len(tiny.cache_files()) == len(old) == 2
    assert not any(path.exists() for path in old)


@pytest.mark.study
def test_a_renamed_argument_type_does_not_break_the_load(tiny):
    tiny.edit("state/layout.py", "State", "Wear")
    assert tiny.run(RUN.replace("State", "Wear")) == "7 compiled"


@pytest.mark.study
def test_old_machine_code_is_not_run_under_a_new_index(tiny):
    """As when a process is killed between writing the index and writing the code."""
    old = {path: path.read_bytes() for path in tiny.cache_files() if path.suffix == ".nbc"}
    tiny.edit("limits.py", "1", "2")
    tiny.run()
    for path in tiny.folder.rglob("*.nbc"):
        path.unlink()
    for path, code in old.items():
        path.write_bytes(code)
    assert tiny.run() == "14 compiled"


@pytest.mark.slow
@pytest.mark.parametrize("library", ["numpy", "llvmlite"])
def test_an_upgraded_library_recompiles(tiny, library):
    upgrade = f"import numba, {library}; {library}.__version__ += '.post1'"
    assert tiny.run(upgrade + RUN) == "7 compiled"


@pytest.mark.slow
def test_kernels_run_as_plain_python_with_the_jit_off(tiny):
    script = RUN.replace('"cached" if km.stats.cache_hits else "compiled"', "type(km).__name__")
    assert tiny.run(script, NUMBA_DISABLE_JIT="1") == "7 function"


def test_every_form_of_import_is_followed(tmp_path, monkeypatch):
    start = """import numpy, tiny.a as first, tiny.b
from tiny.c import *
from tiny.sub import (  # two (of three)
    d as unused,
    e,
)
from . import LAZY
# import tiny.unused

def later():
    from .sub.f import X
"""
    used = ["a.py", "b.py", "c.py", "sub/d.py", "sub/e.py", "sub/f.py", "lazy.py", "__init__.py"]
    files = dict.fromkeys(used, "") | {"start.py": start, "__init__.pyi": "from .lazy import LAZY"}
    Tiny(tmp_path).write(files | dict.fromkeys(["unused.py", "sub/unused.py"], ""))
    monkeypatch.syspath_prepend(tmp_path)
    found = source_files("tiny.start", tmp_path / "tiny" / "start.py")
    assert found == {tmp_path / "tiny" / name for name in files}


def test_the_stamp_of_each_module_covers_what_grimp_finds_it_to_import():
    graph = grimp.build_graph(*PROJECT_PACKAGES, cache_dir=None)

    def file_of(module):
        base = ROOT.joinpath(*module.split("."))
        return base / "__init__.py" if base.is_dir() else base.with_suffix(".py")

    users = graph.find_downstream_modules("decision.kernel_cache")
    assert {"decision.ages.walk", "streams.intake.scanner"} <= users
    for module in users:
        imported = set(map(file_of, graph.find_upstream_modules(module)))
        assert imported <= source_files(module, file_of(module)), module


def test_nothing_compiles_past_the_decorator():
    compiles = re.compile(r"(?<!np\.)\b(n?jit|(gu)?vectorize|cfunc|jitclass)\b")
    sources = (path for package in PROJECT_PACKAGES for path in (ROOT / package).rglob("*.py"))
    found = {path.name for path in sources if compiles.search(path.read_text(encoding="utf-8"))}
    assert found == {"arrays.py", "kernel_cache.py"}
