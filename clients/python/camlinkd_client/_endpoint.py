"""Where the service is, and how to get in."""

import os
import ssl
from typing import Any
from urllib.parse import quote

import httpx

from camlinkd_client._errors import InvalidRequest, Unreachable

DEFAULT_URL = "http://127.0.0.1:8420"
CONNECT_SECONDS = 5.0
_ANSWER_SECONDS = 60.0
# A line-scan frame can take 215 s, and the service waits up to five of those for a fresh one before it says why not.
_FRAME_SECONDS = 1200.0
# Less than the service or a proxy allows, so that a write is never sent on a connection that is just being closed.
_KEEP_ALIVE_SECONDS = 2.0

Verify = bool | str | os.PathLike[str] | ssl.SSLContext


class Endpoint:
    def __init__(self, url: str | None, token: str | None, verify: Verify, timeout: float | None) -> None:
        parsed = _parse(url or os.environ.get("CAMLINKD_URL") or DEFAULT_URL)
        token = (os.environ.get("CAMLINKD_TOKEN", "") if token is None else token).strip()
        if not (token.isascii() and token.isprintable()):
            raise InvalidRequest("The token holds characters that no token has. Copy it again.")
        self.url = str(parsed).rstrip("/")
        self.host = parsed.raw_host.decode()
        self.tls = _tls(verify) if parsed.scheme == "https" else None
        self.port = parsed.port or (443 if self.tls else 80)
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.timeout = _ANSWER_SECONDS if timeout is None else timeout
        self.frame_timeout = _FRAME_SECONDS if timeout is None else timeout

    def http_options(self) -> dict[str, Any]:
        # The environment's proxy is for the internet: it should see neither the token nor the plant's traffic.
        limits = httpx.Limits(max_connections=100, keepalive_expiry=_KEEP_ALIVE_SECONDS)
        return {"headers": self.headers, "verify": self.tls or False, "trust_env": False, "limits": limits}

    def unreachable(self, error: BaseException) -> Unreachable:
        while not isinstance(error, OSError) and (cause := error.__cause__ or error.__context__):
            error = cause
        if isinstance(error, ssl.SSLCertVerificationError):
            advice = "Give its authority's certificate as verify (--ca-file on the command line)."
            return Unreachable(f"The certificate of {self.url} is not trusted ({error.verify_message}). {advice}")
        if isinstance(error, ssl.SSLError):
            return Unreachable(f"{self.url} does not speak TLS as it should. Try http:// in place of https://.")
        return Unreachable(f"No camlinkd answers at {self.url}. Check that it is running, and the URL.")


def segment(name: str | int) -> str:
    """One part of a path, which must not lead to another route."""
    if "/" in str(name) or not str(name).strip("."):
        raise InvalidRequest(f"Nothing can have the name {name!r}. Check it.")
    return quote(str(name), safe="", errors="replace")


def _parse(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
        plain = not (parsed.userinfo or parsed.query or parsed.fragment)
        if parsed.scheme in ("http", "https") and parsed.host and 0 <= (parsed.port or 0) < 65536 and plain:
            parsed.host.encode("idna")
            return parsed
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise InvalidRequest(f"The service's URL should look like {DEFAULT_URL} or https://host/prefix.")


def _tls(verify: Verify) -> ssl.SSLContext:
    if isinstance(verify, ssl.SSLContext):
        return verify
    try:
        context = ssl.create_default_context(cafile=None if isinstance(verify, bool) else verify)
    except OSError as error:
        raise InvalidRequest(f"{verify} cannot be read as PEM certificates ({error.strerror}).") from None
    if verify is False:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
