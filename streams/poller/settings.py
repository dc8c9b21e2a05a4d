"""Which rFMS server to poll, and how."""

from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from schemas.errors import InputError

VERSIONS = ("2.1", "4")
STATUSES, POSITIONS = "vehiclestatuses", "vehiclepositions"


@dataclass(frozen=True)
class RfmsSettings:
    """`url` is what comes before /vehiclestatuses. Raises InputError, naming the option.

    Basic authentication takes `username` and `password`; OAuth2 takes `token_url`, `client_id`
    and `client_secret`. `retries` counts failures in a row, and None never gives up.
    """

    url: str
    version: str = "4"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    token_url: str | None = None
    client_id: str | None = None
    client_secret: str | None = field(default=None, repr=False)
    scope: str | None = None
    ca_file: Path | None = None
    overlap_s: int = 600
    split_vehicles: int = 500
    retries: int | None = None
    timeout_s: float = 60.0

    def __post_init__(self) -> None:
        _check_url("--url", self.url)
        if urlsplit(self.url).query:
            raise InputError("--url takes no query; give what comes before /vehiclestatuses")
        if self.version not in VERSIONS:
            raise InputError(f'--rfms-version: "{self.version}" is not {" or ".join(VERSIONS)}')
        oauth = (self.token_url, self.client_id, self.client_secret)
        if any(oauth) and not all(oauth):
            raise InputError(
                "OAuth2 needs --token-url, --client-id, and the secret in "
                "FLEETWEAR_RFMS_CLIENT_SECRET or in the file that its _FILE names"
            )
        if bool(self.username) != bool(self.password):
            raise InputError(
                "Basic authentication needs --username, and the password in "
                "FLEETWEAR_RFMS_PASSWORD or in the file that its _FILE names"
            )
        if self.username and self.token_url:
            raise InputError("give either --username (Basic) or --token-url (OAuth2), not both")
        if self.token_url:
            _check_url("--token-url", self.token_url)

    @property
    def base(self) -> str:
        return self.url.rstrip("/").removesuffix(f"/{STATUSES}")

    def accept(self, resource: str) -> str:
        if self.version == "2.1":
            return f"application/vnd.fmsstandard.com.{resource.capitalize()}.v2.1+json"
        return f"application/json; rfms={resource}.v4.0"


def _check_url(option: str, url: str) -> None:
    # The address is never quoted, since a wrong one may hold a password.
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise InputError(f"{option} is not an address like https://HOST/PATH")
    if "@" in parts.netloc:
        raise InputError(f"{option} holds a login; secrets belong in the environment or in files")
