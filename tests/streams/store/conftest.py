import shutil

import pytest

from streams.store.store import Store
from tests.store_support import s3_bucket, s3_endpoint  # noqa: F401
from tests.streams.store.fleet import replay_fleet, views

AWKWARD = 'it\'s a "store" [1]*?/year=2024/100%'


@pytest.fixture(autouse=True)
def _no_flushing(monkeypatch):
    """No test here cuts the power, and a flush is most of a small write's time."""
    monkeypatch.setattr("os.fsync", lambda _: None)


@pytest.fixture(params=["local", pytest.param("s3", marks=pytest.mark.slow)])
def location(request, tmp_path):
    root = tmp_path if request.param == "local" else request.getfixturevalue("s3_bucket")
    return f"{root}/{AWKWARD}"


@pytest.fixture
def store(location):
    """An empty store, on each kind of storage."""
    return Store.create(location, "live")


@pytest.fixture
def local(tmp_path):
    return Store.create(tmp_path / "store", "live")


@pytest.fixture(scope="session")
def replayed(tmp_path_factory):
    """Not to be changed. Its logs are beside it."""
    folder = tmp_path_factory.mktemp("fleet")
    return replay_fleet(folder, folder / "store")


@pytest.fixture(scope="session")
def whole(replayed):
    """Its views."""
    return views(replayed)


@pytest.fixture
def fleet(replayed, tmp_path):
    """A copy of it."""
    return Store.open(shutil.copytree(replayed.location, tmp_path / "fleet"))
