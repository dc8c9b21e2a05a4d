"""OAuth2 client credentials."""

import re
from collections.abc import Callable
from time import monotonic
from urllib.parse import quote

import httpx
import msgspec

from schemas.errors import ServiceError
from streams.poller.settings import RfmsSettings

_RENEW_AT_SHARE_OF_LIFE = 0.9

Post = Callable[[dict[str, str], httpx.Auth | None], tuple[int, bytes]]


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float | None = None


class Tokens:
    """Gives a bearer token, fetched anew shortly before it runs out. `post` asks the server."""

    def __init__(self, settings: RfmsSettings, post: Post) -> None:
        self._settings, self._post = settings, post
        self._token: str | None = None
        self._renew_at = 0.0
        self._in_form = False

    def current(self) -> str:
        """Raises ServiceError if the server refuses the client."""
        if self._token is None or monotonic() >= self._renew_at:
            asked = monotonic()
            grant = self._fetch()
            self._token = grant.access_token
            self._renew_at = asked + _RENEW_AT_SHARE_OF_LIFE * (grant.expires_in or float("inf"))
        return self._token

    def forget(self) -> None:
        self._token = None

    def _fetch(self) -> _Grant:
        status, body = self._ask()
        if status in (400, 401):
            # The standard lets a server want the credentials in a header or in the form.
            self._in_form = not self._in_form
            status, body = self._ask()
        if status != 200:
            raise ServiceError(
                f"--token-url answered {status}; check it, --client-id, the secret and --scope"
            )
        try:
            grant = msgspec.json.decode(body, type=_Grant, strict=False)
        except (ValueError, RecursionError):
            grant = None
        # A token that no header can hold would be quoted in the HTTP library's error.
        if grant is None or not re.fullmatch(r"[!-~]+", grant.access_token):
            raise ServiceError("--token-url answered with no usable access_token")
        return grant

    def _ask(self) -> tuple[int, bytes]:
        client, secret = self._settings.client_id or "", self._settings.client_secret or ""
        form = {"grant_type": "client_credentials"}
        if self._settings.scope:
            form["scope"] = self._settings.scope
        if self._in_form:
            return self._post({**form, "client_id": client, "client_secret": secret}, None)
        return self._post(form, httpx.BasicAuth(quote(client, safe=""), quote(secret, safe="")))
