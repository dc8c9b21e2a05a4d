import json
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from fleetwear.cli.app import main

pytest.register_assert_rewrite("tests.released.support")
pytest_plugins = ["tests.kafka_support"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        # The processes of one run share their policy tables.
        own = tmp_path_factory.getbasetemp()
        run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
        patch.setenv("FLEETWEAR_CACHE_DIR", str(run / "cache"))
        yield


@pytest.fixture
def cli(capsys):
    """Run `fleetwear` in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Run(stopped.value.code or 0, *capsys.readouterr())

    return run
