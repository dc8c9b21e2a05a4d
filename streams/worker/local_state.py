"""The folder of one worker's RocksDB state, which is only a copy of the changelog."""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from schemas.errors import InputError, ServiceError
from schemas.model_file import fingerprint
from streams.policy_cache import default_cache_dir
from streams.worker.changelog import DamagedState
from streams.worker.settings import WorkerSettings


@contextmanager
def local_state(settings: WorkerSettings, changelog_id: str) -> Iterator[Path]:
    """Lock the first folder that no other worker has, and yield it.

    A copy of another changelog, be it an earlier one of the same name, is emptied first.
    """
    root, origin = _root(settings), fingerprint(settings.changelog, changelog_id)
    for number in count():
        home = root / f"worker-{number}"
        home.mkdir(parents=True, exist_ok=True)
        with (home / "lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            folder = home / f"changelog-{origin}"
            for other in set(home.glob("changelog-*")) - {folder}:
                shutil.rmtree(other)
            try:
                yield folder
            except DamagedState as error:
                shutil.rmtree(folder, ignore_errors=True)
                raise ServiceError(
                    f"the state is damaged: {error}. The local copy has been removed, so start "
                    f"the worker again. If this comes back, delete the topic {settings.changelog}: "
                    "the store has all that it holds"
                ) from error
            return


def _root(settings: WorkerSettings) -> Path:
    if settings.state_dir:
        return settings.state_dir.absolute()
    if not settings.out.startswith("s3:/"):
        return Path(settings.out, ".state").absolute()
    if cache := default_cache_dir():
        return cache.absolute() / "state" / fingerprint(settings.out)
    raise InputError("this user has no cache folder, so a store on S3 needs --state-dir")
