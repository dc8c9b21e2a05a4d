"""The warning for an application that a component's hazard ratios do not name."""

from collections.abc import Callable

from schemas.inputs import clean_label
from schemas.model import Component


def warn_of_unknown_application(
    part: Component, application: str, warn: Callable[[str], None]
) -> None:
    """Such an application has the hazard ratio 1, which would hide a typing error."""
    known = [clean_label(label) for label in part.hazard_ratios]
    if known and clean_label(application) not in ("general", *known):
        warn(f'application "{application}" counts as general: the model knows {", ".join(known)}')
