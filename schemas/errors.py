"""The errors that a user can act on."""

import logging
from collections.abc import Callable

# Where a warning goes unless the caller takes it.
log_warning: Callable[[str], None] = logging.getLogger("fleetwear").warning


class InputError(ValueError):
    """Unusable input or parameters. The message names the place and the cause; exit status 2."""


class ServiceError(RuntimeError):
    """A broker, server or store cannot be reached or refuses; exit status 1."""


class Restart(Exception):
    """A worker's topics or store are no longer as it found them. Its process must start over."""
