from contextlib import chdir
from pathlib import Path

import pytest

from streams import Store
from tests.released.support import replay_both_logs

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names"))


@pytest.fixture(scope="session", params=RELEASES, ids=lambda path: path.name)
def release(request):
    """The folder of one release's fixtures. Copy what a test changes."""
    return request.param


@pytest.fixture(scope="session")
def one_run(release, tmp_path_factory):
    """A store that today's code made from all of the release's inputs."""
    out = tmp_path_factory.mktemp("one-run")
    with chdir(release / "inputs"):
        replay_both_logs(out)
    return Store.open(out)
