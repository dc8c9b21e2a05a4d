import pytest

from tests.streams.poller.rfms_server import RfmsServer


@pytest.fixture
def serve():
    servers = []

    def start(**options):
        servers.append(RfmsServer(**options))
        return servers[-1]

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
