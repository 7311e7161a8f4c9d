"""From the text of a `link` to the way of opening it."""

from functools import partial
from urllib.parse import urlsplit

from camlinkd.errors import ConfigError
from camlinkd.links.link import Opener
from camlinkd.links.serial_port import open_serial
from camlinkd.links.tcp import open_tcp

_FORMS = "a port such as /dev/ttyS4 or COM3, socket://HOST:PORT or sim://MODEL"


def opener_for(link: str) -> Opener:
    """Checks the text and opens nothing."""
    scheme, separator, _ = link.partition("://")
    if not link.strip() or not link.isprintable():
        raise ConfigError(f"The link {link!r} is empty or holds a control character. Give {_FORMS}.")
    if not separator:
        return partial(open_serial, link)
    if scheme.lower() == "socket":
        return partial(open_tcp, *host_and_port(link))
    raise ConfigError(f"The link {link!r} is of an unknown kind. Give {_FORMS}.")


def host_and_port(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ConfigError(f"The link {url!r} needs a host and a port from 1 to 65535, as in socket://moxa1:4001.")
