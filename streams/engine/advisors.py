"""Which advisor answers for which moment: the engine's own, or that of a learned version."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from decision.advice.advisor import Advisor
from decision.advice.cases import Advice, Cases
from decision.advice.versions import Version
from decision.ages.layout import ALWAYS, NEVER
from decision.arrays import Ints


class Advisors:
    def __init__(self, own: Advisor) -> None:
        self.model = own.model
        self.known_until = NEVER
        self._versions = [Version(None, ALWAYS, own)]

    @property
    def building(self) -> bool:
        return any(version.advisor.building for version in self._versions)

    def set_versions(self, versions: Sequence[Version]) -> int:
        """Returns the first time for which another version now answers, or NEVER."""
        old, new = self._versions, [self._versions[0], *sorted(versions, key=attrgetter("since"))]
        self._versions = new
        times = np.array([version.since for version in (*old, *new)])
        pairs = zip(times.tolist(), _in_force(old, times), _in_force(new, times), strict=True)
        changed = (
            time
            for time, a, b in pairs
            if old[a].name != new[b].name or old[a].advisor.model != new[b].advisor.model
        )
        return min(changed, default=NEVER)

    def advise(
        self, component: str, cases: Cases, times: Ints
    ) -> tuple[Advice, list[tuple[str | None, str]]]:
        """The advice at these times, and for each case its version's name and `policy_version`."""
        numbers = _in_force(self._versions, times)
        rows, parts, names = [], [], {}
        for number in np.unique(numbers).tolist():
            name, _, advisor = self._versions[number]
            own = np.flatnonzero(numbers == number)
            rows.append(own)
            parts.append(
                advisor.advise(component, cases if len(own) == len(times) else cases.take(own))
            )
            names[number] = name, advisor.version
        order = np.argsort(np.concatenate(rows))
        advice = Advice._make(np.concatenate(column)[order] for column in zip(*parts, strict=True))
        return advice, [names[number] for number in numbers.tolist()]


def _in_force(versions: Sequence[Version], times: Ints) -> Ints:
    return np.searchsorted([version.since for version in versions], times, "right") - 1
