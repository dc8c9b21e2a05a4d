"""The learned versions of a model, each in force from its own time."""

from typing import NamedTuple

from decision.advice.advisor import Advisor


class Version(NamedTuple):
    """It advises on the decisions that fall due from `since` on, until another takes over.

    Its model differs from the engine's only in its modes' shapes, scales and constant hazards. The
    name None stands for the user's own model.
    """

    name: str | None
    since: int  # seconds since the epoch
    advisor: Advisor
