"""These fail when a release of Faust or aiokafka changes a private part that the worker uses.

Then read the change, mend `faust_internals.py`, run `make faults`, and update the digest.
"""

import ast
import hashlib
import inspect
import re
import threading
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from types import SimpleNamespace

import pytest

import streams.worker
from streams.worker import faust_internals

ROOT = Path(__file__).parents[3]
DIGESTS = {
    "aiokafka.consumer.consumer:AIOKafkaConsumer": "f7a5053529de",
    "aiokafka.consumer.fetcher:FetchResult": "d7db13f06de8",
    "aiokafka.consumer.fetcher:Fetcher": "2b011d9164fa",
    "aiokafka.consumer.fetcher:PartitionRecords": "94aa0da0dbec",
    "aiokafka.consumer.group_coordinator:GroupCoordinator": "3cc75f875a23",
    "faust.stores.rocksdb:Store": "062f48be75e1",
    "faust.tables.manager:TableManager": "f6eed12883a3",
    "faust.tables.recovery:Recovery": "a652ef029484",
    "faust.transport.consumer:Consumer": "2a6a37200a4d",
    "faust.transport.drivers.aiokafka:AIOKafkaConsumerThread": "8ca70be32815",
    "faust.transport.drivers.aiokafka:Consumer": "959f899e8ebf",
    "mode.threads:WorkerThread": "e213e6b441f9",
}


@pytest.mark.parametrize("name", DIGESTS)
def test_the_source_is_the_one_that_was_read(name):
    source = inspect.getsource(resolve_name(name))
    assert hashlib.sha256(source.encode()).hexdigest()[:12] == DIGESTS[name]


@pytest.mark.parametrize("package", ["faust-streaming", "aiokafka"])
def test_the_installed_release_is_pinned(package):
    assert f'"{package}=={version(package)}"' in (ROOT / "pyproject.toml").read_text()


@pytest.mark.parametrize(
    "ours",
    [
        faust_internals._Recovery,
        faust_internals._Consumer,
        faust_internals._ConsumerThread,
        faust_internals._DaemonThread,
        faust_internals.Table,
    ],
)
def test_every_override_has_something_to_override(ours):
    methods = {name for name, value in vars(ours).items() if inspect.isfunction(value)}
    assert {name for name in methods if not hasattr(ours.__base__, name)} <= {"_rebalancing"}


def test_no_other_module_touches_a_private_part():
    for path in Path(streams.worker.__file__).parent.glob("*.py"):
        foreign = [
            ast.unparse(node)
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.Attribute)
            and re.match("_[^_]", node.attr)
            and ast.unparse(node.value) != "self"
        ]
        assert bool(foreign) == (path.name == "faust_internals.py"), (path.name, foreign)


def test_a_consumer_thread_that_hangs_does_not_hold_up_the_stop(monkeypatch):
    monkeypatch.setattr(faust_internals, "_STOP_S", 0.01)
    unstuck = threading.Event()
    thread = faust_internals._DaemonThread(SimpleNamespace(_start_thread=lambda: unstuck.wait(30)))
    thread.start()
    thread.stop()
    assert thread.is_alive()
    unstuck.set()
