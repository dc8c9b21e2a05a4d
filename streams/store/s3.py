"""A store's files on S3-compatible storage, through two clients.

Arrow's reads and writes the large files. The AWS SDK makes the small requests: Arrow cannot write
a file only if it is absent, and takes up to three requests where one will do.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import botocore.session
import pyarrow as pa
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from pyarrow import fs

from schemas.errors import InputError
from streams.store.folder import Entry

_CONNECT_TIMEOUT_S = 10
_STALL_TIMEOUT_S = 60


class S3Folder:
    """`s3://BUCKET/PREFIX`. The endpoint, region and credentials come from the AWS_* variables."""

    remote = True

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
        self._bucket = bucket
        endpoint = os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
        region = os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")
        self._filesystem = fs.S3FileSystem(
            endpoint_override=endpoint,
            region=region,
            connect_timeout=_CONNECT_TIMEOUT_S,
            request_timeout=_STALL_TIMEOUT_S,
            allow_delayed_open=True,  # a small file is one PUT, not a multipart upload
        )
        with self._errors(""):
            self._client = _client(endpoint, region)

    def _key(self, path: str) -> str:
        return f"{self._root}/{path}".rstrip("/")

    def _object(self, path: str) -> str:
        return self._key(path).removeprefix(self._bucket).lstrip("/")

    def entries(self, directory: str) -> list[Entry]:
        return self._list(directory, Delimiter="/")

    def all_entries(self) -> list[Entry]:
        return self._list("")

    def _list(self, directory: str, **options: str) -> list[Entry]:
        root, prefix = (f"{self._object(path)}/".lstrip("/") for path in ("", directory))
        pages = self._client.get_paginator("list_objects_v2")
        with suppress(FileNotFoundError), self._errors(directory):
            return sorted(
                Entry(
                    item["Key"].removeprefix(root), item["Size"], item["LastModified"].timestamp()
                )
                for page in pages.paginate(Bucket=self._bucket, Prefix=prefix, **options)
                for item in page.get("Contents", ())
                if not item["Key"].endswith("/")
            )
        return []

    def open(self, path: str) -> pa.NativeFile:
        return self._filesystem.open_input_file(self._key(path))

    def read(self, path: str) -> bytes:
        with self._errors(path):
            data: bytes = self._get(path).read()
        return data

    def create(self, path: str, data: bytes) -> None:
        with self._errors(path):
            key = self._object(path)
            self._client.put_object(Bucket=self._bucket, Key=key, Body=data, IfNoneMatch="*")

    @contextmanager
    def local_copy(self, path: str) -> Iterator[Path]:
        with TemporaryDirectory(prefix="fleetwear-") as directory:
            copy = Path(directory) / "download"
            with self._errors(path), copy.open("wb") as file:
                shutil.copyfileobj(self._get(path), file, 1 << 20)
            yield copy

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
        with suppress(FileNotFoundError), self._errors(path):
            self._client.delete_object(Bucket=self._bucket, Key=self._object(path))

    def absent_folders(self, directories: list[str]) -> list[Path]:
        return []

    def _get(self, path: str) -> Any:
        return self._client.get_object(Bucket=self._bucket, Key=self._object(path))["Body"]

    @contextmanager
    def _errors(self, path: str) -> Iterator[None]:
        place = f"s3://{self._key(path)}"
        try:
            yield
        except ClientError as error:
            code = error.response.get("Error", {}).get("Code")
            if code in ("PreconditionFailed", "ConditionalRequestConflict"):
                raise FileExistsError(place) from error
            missing = code in ("NoSuchKey", "NoSuchBucket", "404")
            raise (FileNotFoundError if missing else OSError)(f"{place}: {error}") from error
        except BotoCoreError as error:
            raise OSError(f"{place}: {error}") from error


def _client(endpoint: str | None, region: str | None) -> Any:
    """Set up as Arrow's is: with no proxy, and unsigned if there are no credentials."""
    session = botocore.session.get_session()
    config = Config(
        connect_timeout=_CONNECT_TIMEOUT_S,
        read_timeout=_STALL_TIMEOUT_S,
        retries={"mode": "standard"},
        proxies={},
        signature_version=None if session.get_credentials() else botocore.UNSIGNED,
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    if endpoint and "://" not in endpoint:
        endpoint = f"https://{endpoint}"
    return session.create_client("s3", region_name=region, endpoint_url=endpoint, config=config)
