import pytest

from tests.planted.bugs import BUGS
from tests.planted.run import ROOT


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.name)
def test_the_bug_can_still_be_planted(bug):
    source = (ROOT / bug.path).read_text("utf-8")
    assert source.count(bug.right) == 1, "the code has changed: update tests/planted/bugs.py"
    compile(source.replace(bug.right, bug.wrong), bug.path, "exec")
