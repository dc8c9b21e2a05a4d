import pytest

from streams.store.store import Store
from tests.store_support import s3_bucket, s3_endpoint  # noqa: F401

AWKWARD = 'it\'s a "store" [1]*?/year=2024/100%'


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
