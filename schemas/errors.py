"""The errors that a user can act on."""

import logging


def log_warning(text: str) -> None:
    """Where a warning goes unless the caller takes it: to the logger `fleetwear`."""
    logging.getLogger("fleetwear").warning(text)


class InputError(ValueError):
    """Unusable input or parameters. The message names the place and the cause; exit status 2."""


class ServiceError(RuntimeError):
    """A broker, server or store cannot be reached or refuses; exit status 1."""
