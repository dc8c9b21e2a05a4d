"""Plant each bug in a copy of the project, and see a test fail: `make planted-bugs`."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.planted.bugs import BUGS

ROOT = Path(__file__).parents[2]


def first_failure(copy, tests):
    """The name of a test that fails, or None if all pass."""
    command = [sys.executable, "-m", "pytest", "-qx", "-m", "not kafka", *tests.split()]
    variables = os.environ | {"PYTHONPATH": str(copy), "COLUMNS": "400"}
    run = subprocess.run(command, cwd=copy, env=variables, capture_output=True, text=True)
    if not run.returncode:
        return None
    failed = re.search(r"^FAILED (\S+)", run.stdout, re.MULTILINE)
    assert failed, f"the tests did not run:\n{run.stdout[-2000:]}"
    return failed[1]


def main(words):
    """Only the bugs whose names have one of `words`, if there are any."""
    bugs = [bug for bug in BUGS if not words or any(word in bug.name for word in words)]
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(
            ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".*", "out")
        )
        for tests in {bug.tests for bug in bugs}:
            failure = first_failure(copy, tests)
            assert not failure, f"{failure} fails without any bug"
        missed = 0
        for bug in bugs:
            source = (ROOT / bug.path).read_text("utf-8")
            (copy / bug.path).write_text(source.replace(bug.right, bug.wrong), "utf-8")
            failure = first_failure(copy, bug.tests)
            shutil.copy2(ROOT / bug.path, copy / bug.path)
            print(f"{bug.name}: {failure or 'MISSED'}", flush=True)
            missed += not failure
    print(f"{len(bugs) - missed} of {len(bugs)} were caught")
    sys.exit(missed > 0)


if __name__ == "__main__":
    main(sys.argv[1:])
