"""HTTP to an rFMS server: logging in, waiting when told to, and trying again."""

import math
import random
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from itertools import count
from typing import Any, TypeVar

import httpx

from schemas.errors import InputError, ServiceError
from schemas.limits import MAX_DOCUMENT_BYTES
from streams.kafka.settings import trusting
from streams.poller.auth import Tokens
from streams.poller.settings import RfmsSettings

_T = TypeVar("_T")

_LONGEST_BACK_OFF_S = 300
_LONGEST_TOLD_WAIT_S = 3600
_HINTS = {
    400: "; if the start is older than the server keeps, give a new --cursor and a later --since",
    403: "; this account may not read it",
    404: "; check --url",
    406: "; check --rfms-version",
}


class RefusedError(ServiceError):
    """This request cannot succeed, though others may."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class _PassingError(Exception):
    """Worth another try; after `wait_s`, if the server said when."""

    def __init__(self, message: str, wait_s: float | None = None) -> None:
        super().__init__(message)
        self.wait_s = wait_s


class RfmsClient:
    """Requests go only to the configured host and the token URL; redirects are not followed.

    No message holds a secret, a link's query, or the body of a refusal, which could echo either.
    """

    def __init__(
        self,
        settings: RfmsSettings,
        notify: Callable[[str], None],
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._settings, self._notify, self._sleep = settings, notify, sleep
        try:
            self._base = httpx.URL(settings.base + "/")
            self._token_url = httpx.URL(settings.token_url or "")
        except (httpx.InvalidURL, ValueError):
            raise InputError("--url or --token-url is not a usable address") from None
        verify = trusting(settings.ca_file, "--rfms-ca-file") if settings.ca_file else True
        self._http = httpx.Client(verify=verify, timeout=settings.timeout_s)
        self._tokens = Tokens(settings, self._post_token) if settings.token_url else None
        self._pause_s = 0.0

    def close(self) -> None:
        self._http.close()

    def get(self, resource: str, query: Mapping[str, str] | str, read: Callable[[bytes], _T]) -> _T:
        """`read` of the answer to a query or a paging link. Blocks while it waits or retries.

        An InputError from `read` counts as a passing fault of the server. Raises RefusedError
        for a refusal or a link to elsewhere, and ServiceError for a refused login or when the
        retries are used up.
        """
        url = self._locate(resource, query)
        failures = 0
        for attempt in count(1):
            try:
                return read(self._fetch(resource, url))
            except (_PassingError, InputError) as fault:
                wait_s = getattr(fault, "wait_s", None)
                failures += wait_s is None
                if self._settings.retries is not None and failures > self._settings.retries:
                    raise ServiceError(f"{fault}; gave up after {attempt} tries") from None
                if wait_s is None:
                    longest = min(2 ** min(failures, 20), _LONGEST_BACK_OFF_S)
                    wait_s = random.uniform(longest / 2, longest)
                self._notify(f"{fault}; trying again in {wait_s:.0f} s")
                self._sleep(wait_s)
        raise AssertionError("unreachable")

    def _locate(self, resource: str, query: Mapping[str, str] | str) -> httpx.URL:
        endpoint = self._base.join(resource)
        if not isinstance(query, str):
            return endpoint.copy_with(params=query)
        try:
            # Some servers write the link from the root of the API, not that of the host.
            url = endpoint.join(query[1:] if query.startswith(f"/{resource}") else query)
        except (httpx.InvalidURL, ValueError):
            raise RefusedError("the paging link is no address") from None
        if (url.scheme, url.netloc, url.userinfo) != (endpoint.scheme, endpoint.netloc, b""):
            raise RefusedError("the paging link leaves the configured host")
        return url

    def _fetch(self, resource: str, url: httpx.URL) -> bytes:
        status, body = self._get(resource, url)
        if status == 401 and self._tokens:
            self._tokens.forget()
            status, body = self._get(resource, url)
        if status == 401:
            raise ServiceError(f"{self._base}{resource} answered 401; check the credentials")
        if status != 200:
            hint = "; redirects are not followed" if status // 100 == 3 else _HINTS.get(status, "")
            raise RefusedError(f"{self._base}{resource} answered {status}{hint}", status)
        return body

    def _get(self, resource: str, url: httpx.URL) -> tuple[int, bytes]:
        if self._pause_s:
            self._sleep(self._pause_s)
            self._pause_s = 0.0
        headers, auth = {"Accept": self._settings.accept(resource)}, None
        if self._tokens:
            headers["Authorization"] = f"Bearer {self._tokens.current()}"
        elif self._settings.username:
            auth = httpx.BasicAuth(self._settings.username, self._settings.password or "")
        return self._exchange(f"{self._base}{resource}", "GET", url, headers=headers, auth=auth)

    def _post_token(self, form: dict[str, str], auth: httpx.Auth | None) -> tuple[int, bytes]:
        return self._exchange("--token-url", "POST", self._token_url, data=form, auth=auth)

    def _exchange(self, name: str, method: str, url: httpx.URL, **more: Any) -> tuple[int, bytes]:
        body = bytearray()
        try:
            with self._http.stream(method, url, **more) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > MAX_DOCUMENT_BYTES:
                        raise ServiceError(f"{name} sent more than {MAX_DOCUMENT_BYTES:,} bytes")
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                hint = "its certificate is not trusted; check --rfms-ca-file"
                raise ServiceError(f"{name}: {hint} ({error})") from None
            cause = error if isinstance(error, httpx.NetworkError) else type(error).__name__
            raise _PassingError(f"{name} cannot be reached ({cause})") from None
        status = response.status_code
        if status in (408, 429) or status >= 500:
            told = told_wait_s(response.headers, rate_limited=status == 429)
            raise _PassingError(f"{name} answered {status}", told)
        if response.headers.get("X-Rate-Limit-Remaining") == "0":
            self._pause_s = told_wait_s(response.headers, rate_limited=True) or 0.0
        return status, bytes(body)


def told_wait_s(headers: Mapping[str, str], rate_limited: bool) -> float | None:
    """The wait that a response asks for, by the server's own clock where it gives one."""
    now = _http_time(headers.get("Date", "")) or time.time()
    retry_after = headers.get("Retry-After", "")
    wait = _number(retry_after)
    if wait is None and (moment := _http_time(retry_after)):
        wait = moment - now
    if wait is None and rate_limited and (reset := _number(headers.get("X-Rate-Limit-Reset", ""))):
        wait = reset - now if reset > 1e9 else reset  # a small number can only be a duration
    return None if wait is None else min(max(wait, 1.0), _LONGEST_TOLD_WAIT_S)


def _number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text) if math.isfinite(float(text)) else None
    return None


def _http_time(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        parts = parsedate_tz(text)
        return mktime_tz(parts) if parts else None
    return None
