"""Secrets come from the environment or from files, never from the command line."""

import os
from pathlib import Path

from schemas.errors import InputError
from schemas.text_files import decode_secret


def read_secret(variable: str) -> str | None:
    """The value of `variable`, or the text of the file that `variable`_FILE names, or None."""
    value, path = os.environ.get(variable), os.environ.get(f"{variable}_FILE")
    if not path:
        return value or None
    if value:
        raise InputError(f"{variable} and {variable}_FILE are both set; keep one")
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        # The name is left out, in case the secret itself was put there by mistake.
        raise InputError(f"{variable}_FILE: the file cannot be read ({error.strerror})") from None
    secret = decode_secret(data, f"{variable}_FILE").rstrip("\r\n")
    if not secret:
        raise InputError(f"{variable}_FILE: the file is empty")
    return secret
