import pytest

from streams.kafka.sender import Sender
from tests.store_support import s3_bucket, s3_endpoint  # noqa: F401
from tests.streams.worker.fleets import Fleet, views
from tests.streams.worker.support import Deployment


@pytest.fixture
def deployment(kafka_settings, tmp_path):
    """A long session, or a busy machine would cause rebalances. Shorten it before a kill."""
    with Deployment(kafka_settings, tmp_path / "live", session_timeout=60) as deployment:
        yield deployment


@pytest.fixture
def sender(kafka_settings):
    with Sender(kafka_settings) as sender:
        yield sender


@pytest.fixture(scope="session")
def fleet():
    return Fleet(trucks=12)


@pytest.fixture(scope="session")
def replayed(fleet, tmp_path_factory):
    """The views that a replay of `fleet` gives."""
    return views(fleet.replayed(tmp_path_factory.mktemp("replayed")))
