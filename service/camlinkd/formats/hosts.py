"""Where a server listens, as people type it."""

import re
from ipaddress import IPv6Address
from typing import Annotated

from pydantic import AfterValidator


def _alone(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+", host):
        try:
            IPv6Address(host)
        except ValueError:
            raise ValueError(
                'give a name or an address alone, such as "0.0.0.0" for all. The port has a key of its own'
            ) from None
    return host


HostName = Annotated[str, AfterValidator(_alone)]
