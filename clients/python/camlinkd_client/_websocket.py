"""A WebSocket with no I/O of its own.

The websockets library shakes hands and writes. Reading is done here, as no library lets the kernel put a message
straight into the array that the caller keeps.
"""

import socket
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from websockets.client import ClientProtocol
from websockets.datastructures import Headers
from websockets.frames import Frame, Opcode
from websockets.http11 import Response
from websockets.uri import parse_uri

from camlinkd_client._buffers import Buffers, Bytes
from camlinkd_client._endpoint import Endpoint
from camlinkd_client._errors import refusal, stranger
from camlinkd_client._steps import Connect, Receive, Send, StreamSteps

GOODBYE = Frame(Opcode.CLOSE, (1000).to_bytes(2)).serialize(mask=True)

_READ_AHEAD = 4096
_LARGEST_MESSAGE = 1 << 30
_FINAL, _OPCODE, _LENGTH = 0x80, 0x0F, 0x7F
_LONGER_LENGTHS = {126: 2, 127: 8}
_RESTARTING = 1012
_KEEP_ALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPALIVE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 5}


class Closed(ConnectionError):
    def __init__(self, reason: str, *, restarting: bool = False) -> None:
        super().__init__(reason)
        self.restarting = restarting


def watch_peer(sock: socket.socket) -> None:
    """A quiet camera and a pulled network cable look alike, unless the system probes."""
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEP_ALIVE.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


class WebSocket:
    """One connection. Each method gives the steps that carry it out."""

    def __init__(self) -> None:
        self.headers = Headers()
        """Those of the service's answer to the handshake."""
        self._buffers = Buffers()
        self._scratch = memoryview(bytearray(_READ_AHEAD))
        self._ahead = self._scratch[:0]

    def open(self, endpoint: Endpoint, target: str, headers: Mapping[str, str]) -> StreamSteps[None]:
        protocol = ClientProtocol(parse_uri(endpoint.url.replace("http", "ws", 1) + target))
        request = protocol.connect()
        request.headers.update({**endpoint.headers, **headers})
        protocol.send_request(request)
        yield Connect()
        yield Send(b"".join(protocol.data_to_send()))
        # By the byte, so that the library takes nothing of the first message.
        while not (events := protocol.events_received()):
            if protocol.handshake_exc:
                raise Closed("The answer was not HTTP.")
            protocol.receive_data((yield from self._read(1)))
        response = events[0]
        assert isinstance(response, Response)
        self.headers = response.headers
        if protocol.handshake_exc:
            status = response.status_code
            raise (
                refusal(endpoint.url, status, bytes(response.body)) if status >= 400 else stranger(endpoint.url, status)
            )

    def send(self, opcode: Opcode, data: bytes) -> StreamSteps[None]:
        # Messages may still be on their way in. The next read finds out whether the connection has ended.
        with suppress(OSError):
            yield Send(Frame(opcode, data).serialize(mask=True))

    def receive(self) -> StreamSteps[Bytes]:
        pieces: list[Bytes] = []
        room = _LARGEST_MESSAGE
        while True:
            first, second = yield from self._read(2)
            size, opcode = second & _LENGTH, first & _OPCODE
            if size in _LONGER_LENGTHS:
                size = int.from_bytes((yield from self._read(_LONGER_LENGTHS[size])))
            if size > room or second > _LENGTH:
                raise Closed("What came was not a message of the service.")
            payload = self._buffers.take(size)
            yield from self._fill(payload.data)
            if opcode == Opcode.PING:
                yield from self.send(Opcode.PONG, payload.tobytes())
            elif opcode == Opcode.CLOSE:
                code, reason = int.from_bytes(payload[:2].tobytes()), payload[2:].tobytes().decode(errors="replace")
                raise Closed(reason or "The service closed the connection.", restarting=code == _RESTARTING)
            elif opcode != Opcode.PONG:
                # The service sends a message in one piece, but a proxy may split it.
                pieces.append(payload)
                room -= size
                if first & _FINAL:
                    return payload if len(pieces) == 1 else np.concatenate(pieces)

    def _read(self, count: int) -> StreamSteps[bytes]:
        data = b""
        while len(data) < count:
            if not self._ahead:
                self._ahead = self._scratch[: _some((yield Receive(self._scratch)))]
            data += self._take(count - len(data))
        return data

    def _fill(self, target: memoryview) -> StreamSteps[None]:
        start = self._take(len(target))
        filled = len(start)
        target[:filled] = start
        while filled < len(target):
            filled += _some((yield Receive(target[filled:])))

    def _take(self, count: int) -> memoryview:
        taken, self._ahead = self._ahead[:count], self._ahead[count:]
        return taken


def _some(count: int) -> int:
    if not count:
        raise Closed("The connection was cut.")
    return count
