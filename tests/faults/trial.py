"""One seeded fault run: records flow, something breaks, and the result must be unchanged."""

import dataclasses
import json
import random
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings
from tests.streams.worker.fleets import assert_same, close, views
from tests.streams.worker.support import Deployment

PARTITIONS = 3
_SLICES = 60
_SLICE_S = 0.06


class Outcome(NamedTuple):
    views: dict
    alerts: dict  # by id and revision
    decisions: dict


class Trial(Deployment):
    """A deployment with a feed that flows in the background, as far as `flow` has let it."""

    def __init__(self, node, fleet, folder, seed):
        prefix = f"f{uuid.uuid4().hex[:8]}."
        super().__init__(KafkaSettings(node.address, prefix, PARTITIONS, timeout_s=120), folder)
        self.node, self.fleet, self.random = node, fleet, random.Random(seed)
        self.rejects = 0  # how many the fault has caused
        self._allowed, self._sent = 0, 0
        self._over = threading.Event()

    def flow(self, share):
        self._allowed = max(self._allowed, round(share * _SLICES))

    def flow_until(self, what, condition):
        """Let records flow, a little at a time, until something has happened."""

        def happened():
            if self._sent == self._allowed and not self._lagging():
                self._allowed = min(self._allowed + 3, _SLICES)
            return condition()

        self.wait_for(what, happened)

    def flow_for_a_moment(self, share):
        """Let `share` more flow, and come back at a random moment during it."""
        self.flow(min(self._allowed / _SLICES + share, 1))
        time.sleep(self.random.uniform(0, share * _SLICES * _SLICE_S + 0.3))

    def run(self, fault):
        with self, ThreadPoolExecutor(1) as pool:
            feeding = pool.submit(self._feed)
            try:
                fault(self)
                self.flow(1)
                feeding.result()
            finally:
                self._over.set()
            self.settle(self.fleet.newest)
            return self._outcome()

    def _feed(self):
        with Sender(dataclasses.replace(self.settings, timeout_s=240)) as sender:
            while self._sent < _SLICES and not self._over.wait(_SLICE_S):
                if self._sent < self._allowed:
                    self.fleet.send(sender, self._sent / _SLICES, (self._sent + 1) / _SLICES)
                    self._sent += 1

    def _lagging(self):
        committed, ends = self.offsets()
        return committed != ends

    def _outcome(self):
        [rejects] = self.rows("SELECT count(*) AS n FROM rejects")
        assert rejects["n"] == self.rejects, f"{rejects['n']} rejects, not {self.rejects}"
        sent = {json.dumps(reject) for reject in self.messages(self.topics.rejects)}
        assert len(sent) == self.rejects, f"{len(sent)} rejects in the topic, not {self.rejects}"
        alerts, decisions = map(self.messages, (self.topics.alerts, self.topics.decisions))
        return Outcome(views(self.store), _by_revision(alerts), _by_revision(decisions))


def assert_unchanged(outcome, undisturbed):
    assert_same(outcome.views, undisturbed.views)
    for name in ("alerts", "decisions"):
        found, wanted = getattr(outcome, name), getattr(undisturbed, name)
        assert found.keys() == wanted.keys(), f"{name} differ: {found.keys() ^ wanted.keys()}"
        for key, message in wanted.items():
            assert close(found[key], message), f"{name}: {found[key]} and not {message}"


def _by_revision(messages):
    """A message may be repeated, but only word for word."""
    first = {}
    for message in messages:
        known = first.setdefault((message["id"], message["revision"]), message)
        assert known == message, f"one revision, two messages: {known} and {message}"
    return first
