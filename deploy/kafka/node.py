"""One Apache Kafka node on loopback, for trying things out, tests and benchmarks.

Run `python deploy/kafka/node.py`, and stop it with Ctrl-C. It needs Java 17 or newer, and Maven
the first time, to fetch the jars. Only the standard library is used.
"""

import argparse
import base64
import hashlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

HOST = "127.0.0.1"
_POM = Path(__file__).with_name("pom.xml")
_START_TIMEOUT_S = 180
_READY = b"Kafka Server started"
_JAVA = ["java", "-Xms128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
_LOGIN = "org.apache.kafka.common.security.{} required{};"
_GIVEN_PORTS: set[int] = set()
_ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "log.index.size.max.bytes": 1 << 20,
    # A killed node can only register again once its old session has run out.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
}


class KafkaNode:
    """A KRaft node with its data in `folder`. Port 0 takes a free port, kept across restarts.

    `overrides` are broker settings. With `secure`, which needs openssl, it also listens on
    `tls_address` (client certificate required), `sasl_address` (SASL_PLAINTEXT) and
    `sasl_tls_address` (SASL_SSL), with PLAIN and SCRAM for `username` and `password`. The
    self-signed `certificate` and its `key` serve as authority, server and client alike.
    """

    username = "fleetwear"

    def __init__(
        self,
        folder: Path,
        port: int = 0,
        overrides: Mapping[str, object] | None = None,
        secure: bool = False,
        heap_mb: int = 512,
    ) -> None:
        self.folder = folder.resolve()
        self.log = self.folder / "kafka.log"
        self.certificate = self.folder / "certificate.pem"
        self.key = self.folder / "key.pem"
        self.password = secrets.token_hex(12)
        free = [f"{HOST}:{free_port()}" for _ in range(5)]
        self.address = f"{HOST}:{port}" if port else free[0]
        self.controller, self.tls_address, self.sasl_address, self.sasl_tls_address = free[1:]
        self.overrides = dict(overrides or {})
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._secure, self._heap_mb = secure, heap_mb
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> Self:
        """Start the node, unless it runs, and block until it serves. Raises RuntimeError."""
        if self.running:
            return self
        java = [*_JAVA, f"-Xmx{self._heap_mb}m", "-cp", str(fetch_jars() / "*")]
        settings = self._prepare(java)
        with self.log.open("wb") as log:
            self._process = subprocess.Popen(
                [*java, "kafka.Kafka", settings], stdout=log, stderr=log, stdin=subprocess.DEVNULL
            )
        deadline = time.monotonic() + _START_TIMEOUT_S
        try:
            while _READY not in self.log.read_bytes():
                if not self.running or time.monotonic() > deadline:
                    ending = self.log.read_text(errors="replace")[-3000:]
                    raise RuntimeError(f"Kafka did not start. {self.log} ends:\n{ending}")
                time.sleep(0.05)
        except BaseException:
            self.kill()
            raise
        return self

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def wait(self, timeout_s: float | None = None) -> None:
        """Block until the node has ended, or for `timeout_s`."""
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(timeout_s)

    def stop(self) -> None:
        """Shut down cleanly; by force if that takes over half a minute."""
        if self._process is not None:
            self._process.terminate()
            self.wait(30)
        self.kill()

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self.wait()

    def restart(self, kill: bool = False) -> None:
        """Stop or kill the node, and start it with the same data and ports."""
        self.kill() if kill else self.stop()
        self.start()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _prepare(self, java: list[str]) -> Path:
        """Write the settings and, the first time, format the storage."""
        self.folder.mkdir(parents=True, exist_ok=True)
        listeners = {"PLAINTEXT": self.address}
        if self._secure:
            listeners["SSL"] = self.tls_address
            listeners["SASL_PLAINTEXT"] = self.sasl_address
            listeners["SASL_SSL"] = self.sasl_tls_address
        advertised = ",".join(f"{name}://{address}" for name, address in listeners.items())
        settings = {
            **_ONE_NODE,
            "log.dirs": (self.folder / "data").as_posix(),
            "controller.quorum.voters": f"1@{self.controller}",
            "listeners": f"{advertised},CONTROLLER://{self.controller}",
            "advertised.listeners": advertised,
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in listeners)]
            ),
            **(self._security() if self._secure else {}),
            **self.overrides,
        }
        path = self.folder / "server.properties"
        # Java reads these files as Latin-1 with \u escapes.
        text = "".join(f"{name}={value}\n" for name, value in settings.items())
        path.write_text(text, encoding="latin-1", errors="backslashreplace")
        if not (self.folder / "data" / "meta.properties").exists():
            users = [
                f"--add-scram=SCRAM-SHA-{bits}=[name={self.username},password={self.password}]"
                for bits in ((256, 512) if self._secure else ())
            ]
            tool = [*java, "kafka.tools.StorageTool", "format"]
            _run([*tool, f"--cluster-id={self.cluster_id}", f"--config={path}", *users])
        return path

    def _security(self) -> dict[str, object]:
        if not self.certificate.exists():
            request = "openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=fleetwear"
            extensions = [f"subjectAltName=IP:{HOST}", "keyUsage=digitalSignature,keyCertSign"]
            _run(
                [*request.split(), "-keyout", str(self.key), "-out", str(self.certificate)]
                + [word for extension in extensions for word in ("-addext", extension)]
            )
        keystore = self.folder / "keystore.pem"
        keystore.write_bytes(self.key.read_bytes() + self.certificate.read_bytes())
        plain = _LOGIN.format("plain.PlainLoginModule", f' user_{self.username}="{self.password}"')
        scram = _LOGIN.format("scram.ScramLoginModule", "")
        logins = {"plain": plain, "scram-sha-256": scram, "scram-sha-512": scram}
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore.as_posix(),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate.as_posix(),
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
            **{
                f"listener.name.{listener}.{mechanism}.sasl.jaas.config": login
                for listener in ("sasl_plaintext", "sasl_ssl")
                for mechanism, login in logins.items()
            },
        }


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fleetwear"


def missing_tools() -> list[str]:
    """The programs that a node needs and that are not on the PATH."""
    needed = ["java"] if _jar_folder().is_dir() else ["java", "mvn"]
    return [tool for tool in needed if shutil.which(tool) is None]


def fetch_jars() -> Path:
    """The folder of Kafka's jars, which Maven fills on first use."""
    if missing := missing_tools():
        raise RuntimeError(f"Kafka needs Java 17 and Maven; not found: {', '.join(missing)}")
    jars = _jar_folder()
    if not jars.is_dir():
        jars.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
            fetched = Path(scratch) / "jars"
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={fetched}"]
            _run([shutil.which("mvn") or "mvn", "-B", "-q", "-f", str(_POM), *goal])
            with suppress(OSError):  # another process got there first
                fetched.rename(jars)
    return jars


def _jar_folder() -> Path:
    return cache_folder() / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"


def free_port() -> int:
    """One below the range that the system hands out, so that no client takes it meanwhile."""
    while True:
        port = 10_000 + secrets.randbelow(22_000)
        if port not in _GIVEN_PORTS:
            _GIVEN_PORTS.add(port)
            with suppress(OSError), socket.create_server((HOST, port)):
                return port


def _run(command: list[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Run one Apache Kafka node on loopback.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--dir", type=Path, help="keep the data here; by default it is discarded")
    parser.add_argument("--fetch", action="store_true", help="only fetch the jars")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        fetch_jars()
        if options.fetch:
            return
        socket.create_server((HOST, options.port)).close()  # a busy port fails here, plainly
        with (
            tempfile.TemporaryDirectory(prefix="fleetwear-kafka-") as scratch,
            KafkaNode(options.dir or Path(scratch), options.port) as node,
        ):
            print(f"Kafka is ready on {node.address}. Its log is {node.log}.", flush=True)
            node.wait()
            sys.exit(f"error: Kafka ended:\n{node.log.read_text(errors='replace')[-3000:]}")
    except KeyboardInterrupt:
        return
    except (RuntimeError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
