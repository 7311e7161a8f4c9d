"""From the text of a `link` to the way of opening it."""

import re
from functools import partial
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from camlinkd.errors import ConfigError
from camlinkd.links.link import Opener
from camlinkd.links.transports.clser import open_clser
from camlinkd.links.transports.rfc2217 import ANSWER_SECONDS, open_rfc2217
from camlinkd.links.transports.serial_port import open_serial
from camlinkd.links.transports.tcp import open_tcp

_FORMS = (
    "a port such as /dev/ttyS4 or COM3, socket://HOST:PORT, rfc2217://HOST:PORT, clser://INDEX?library=FILE "
    "or sim://MODEL"
)
_CLSER = re.compile(r"(?P<index>[0-9]{1,9})/?\?library=(?P<library>[^&]+)")
# pyserial's. This client never waits for control lines, reads no modem lines, and has no log of its own.
_IDLE_RFC2217_OPTIONS = ("ign_set_control", "poll_modem", "logging")
_LONGEST_TIMEOUT = 60


def opener_for(link: str, folder: Path | None = None) -> Opener:
    """Checks the text and opens nothing. A library's relative path starts at `folder`, or the working directory."""
    scheme, separator, rest = link.partition("://")
    if not link.strip() or not link.isprintable():
        raise ConfigError(f"The link {link!r} is empty or holds a control character. Give {_FORMS}.")
    if not separator:
        return partial(open_serial, link)
    match scheme.lower():
        case "socket":
            return partial(open_tcp, *host_and_port(link))
        case "rfc2217":
            return partial(open_rfc2217, *host_and_port(link), _answer_seconds(link))
        case "clser":
            return partial(open_clser, *_library_and_index(link, rest, folder or Path()))
    raise ConfigError(f"The link {link!r} is of an unknown kind. Give {_FORMS}.")


def host_and_port(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        # The resolver encodes the name so, and fails on an empty or overlong label.
        if parts.hostname and parts.port and parts.hostname.encode("idna"):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ConfigError(f"The link {url!r} needs a host and a port from 1 to 65535, as in socket://moxa1:4001.")


def _answer_seconds(url: str) -> float:
    options = dict(parse_qsl(urlsplit(url).query, keep_blank_values=True))
    timeout = options.pop("timeout", ANSWER_SECONDS)
    if unknown := [name for name in options if name not in _IDLE_RFC2217_OPTIONS]:
        known = ", ".join(_IDLE_RFC2217_OPTIONS)
        raise ConfigError(f"The link {url!r} has the unknown option {unknown[0]!r}. Known are timeout, {known}.")
    try:
        if 0 < float(timeout) <= _LONGEST_TIMEOUT:
            return float(timeout)
    except ValueError:
        pass
    raise ConfigError(f"The link {url!r} needs a timeout of more than 0 and at most {_LONGEST_TIMEOUT} seconds.")


def _library_and_index(link: str, rest: str, folder: Path) -> tuple[str, int]:
    parts = _CLSER.fullmatch(rest)
    if not parts or not (library := unquote(parts["library"])).isprintable():
        raise ConfigError(
            f"The link {link!r} needs a port's index and a library, and nothing else, "
            "as in clser://0?library=clallserial.dll."
        )
    is_bare_name = Path(library).name == library
    return library if is_bare_name else str((folder / library).absolute()), int(parts["index"])
