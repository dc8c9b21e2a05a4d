"""A store's files on S3-compatible storage, through Arrow's client."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
from pyarrow import fs

from schemas.errors import InputError
from streams.store.folder import Entry

_CONNECT_TIMEOUT_S = 10
_STALL_TIMEOUT_S = 60


class S3Folder:
    """`s3://BUCKET/PREFIX`. The endpoint, region and credentials come from the AWS_* variables."""

    def __init__(self, location: str) -> None:
        self.location = location
        self._root = location.removeprefix("s3://").rstrip("/")
        bucket = self._root.split("/")[0]
        if "@" in bucket or ":" in bucket:
            raise InputError(
                "an S3 store is s3://BUCKET/PREFIX; give the server in AWS_ENDPOINT_URL, and the "
                "credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )
        if {"", ".", ".."} & set(self._root.split("/")):
            raise InputError(f"{location}: an S3 store is s3://BUCKET/PREFIX")
        self._filesystem = fs.S3FileSystem(
            endpoint_override=os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL"),
            region=os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION"),
            connect_timeout=_CONNECT_TIMEOUT_S,
            request_timeout=_STALL_TIMEOUT_S,
            allow_delayed_open=True,  # a small file is one PUT, not a multipart upload
        )

    def _key(self, path: str) -> str:
        return f"{self._root}/{path}".rstrip("/")

    def entries(self, directory: str) -> list[Entry]:
        selector = fs.FileSelector(self._key(directory), allow_not_found=True)
        return sorted(
            Entry(item.path.removeprefix(f"{self._root}/"), item.size, item.mtime_ns / 1e9)
            for item in self._filesystem.get_file_info(selector)
            if item.is_file
        )

    def open(self, path: str) -> pa.NativeFile:
        return self._filesystem.open_input_file(self._key(path))

    def read(self, path: str) -> bytes:
        # Arrow asks for the size and then for that many bytes; a replacement can come between.
        while True:
            with self.open(path) as file:
                version = file.metadata().get("ETag")
                data: bytes = file.read()
            with self.open(path) as file:
                if file.metadata().get("ETag") == version:
                    return data

    def arrow_paths(self, paths: list[str]) -> tuple[fs.FileSystem, list[str]]:
        return self._filesystem, [self._key(path) for path in paths]

    @contextmanager
    def publishing(self, path: str) -> Iterator[Path]:
        # An upload stream publishes what it has when it closes, so the file is finished first.
        with TemporaryDirectory(prefix="fleetwear-") as directory:
            spool = Path(directory) / "upload"
            yield spool
            # Not `fs.copy_files`, which ignores a failure to close and so a failure to store.
            with pa.memory_map(str(spool)) as source:
                data = source.read_buffer()
                with self._filesystem.open_output_stream(self._key(path), None) as upload:
                    upload.write(data)

    def remove(self, path: str) -> None:
        try:
            self._filesystem.delete_file(self._key(path))
        except FileNotFoundError:
            return

    def absent_folders(self, directories: list[str]) -> list[Path]:
        return []
