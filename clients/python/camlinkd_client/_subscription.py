"""A socket that comes back after a break."""

import random
import time
from dataclasses import dataclass

from camlinkd_client._endpoint import Endpoint
from camlinkd_client._errors import CamlinkError, ConnectionLost
from camlinkd_client._steps import Opened, Pause, StreamSteps
from camlinkd_client._websocket import Closed, WebSocket

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_PASSING_STATUSES = (429, 502, 503, 504)


def reason_of(error: OSError) -> str:
    return str(error) if isinstance(error, Closed) else "The connection was cut."


@dataclass
class Subscription:
    """Where a stream comes from, and the steps that connect to it."""

    endpoint: Endpoint
    target: str
    reconnect: float
    """For how many seconds to try after a break."""

    def connect(self) -> StreamSteps[WebSocket]:
        socket = WebSocket()
        yield from socket.open(self.endpoint, self.target, {})
        return socket

    def open(self) -> StreamSteps[WebSocket]:
        """A service that was never there is more likely a mistake than a break, so this does not try again."""
        try:
            socket = yield from self.connect()
        except OSError as error:
            raise self.endpoint.unreachable(error) from None
        yield Opened()
        return socket

    def reopen(self, cause: OSError) -> StreamSteps[WebSocket]:
        deadline, pause = time.monotonic() + self.reconnect, _FIRST_PAUSE
        while time.monotonic() < deadline:
            # Uneven, so that a service's clients do not all return at one moment.
            yield Pause(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)
            try:
                socket = yield from self.connect()
            except OSError:
                continue
            except CamlinkError as error:
                if error.status not in _PASSING_STATUSES:
                    raise
            else:
                return socket
        raise ConnectionLost(f"The stream from {self.endpoint.url} has ended. {reason_of(cause)}")
