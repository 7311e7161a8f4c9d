"""`rfc2217://host:port`: a serial device server whose baud rate is set from here.

pyserial's client needs two threads, sleeps 50 ms at a time while it waits and 300 ms as it closes, and insists on
answers about control lines that Camera Link does not have.
"""

import asyncio
from collections.abc import Callable

from camlinkd import running_time
from camlinkd.errors import CameraOffline
from camlinkd.links.transports.base import Listener, Transport
from camlinkd.links.transports.tcp import TcpTransport
from camlinkd.protocols import telnet
from camlinkd.protocols.telnet import BINARY, COM_PORT, DO, DONT, SUPPRESS_GO_AHEAD, WILL, WONT, Negotiation

ANSWER_SECONDS = 3.0

_SET_BAUD, _SET_DATA_SIZE, _SET_PARITY, _SET_STOP_SIZE, _SET_CONTROL, _PURGE = 1, 2, 3, 4, 5, 12
_BAUD_ANSWER = bytes([COM_PORT, 100 + _SET_BAUD])
# 8 bits, no parity, 1 stop bit, no flow control, and nothing left in either buffer by an earlier client.
_LINE_SETUP = {_SET_DATA_SIZE: 8, _SET_PARITY: 1, _SET_STOP_SIZE: 1, _SET_CONTROL: 1, _PURGE: 3}
# A server may answer with the rate that its divider really gives.
_BAUD_TOLERANCE = 0.02

_OPTIONS = (BINARY, SUPPRESS_GO_AHEAD, COM_PORT)
# They hold no 02 and no CR, so a camera behind a server in raw mode finds no command in them.
_OFFERS = [Negotiation(WILL, option) for option in _OPTIONS] + [Negotiation(DO, option) for option in _OPTIONS[:2]]
_CONSENT = {DO: WILL, WILL: DO}
_REFUSAL = {DO: WONT, WILL: DONT}
_DIRECTIONS = {DO: "to the camera", DONT: "to the camera", WILL: "from the camera", WONT: "from the camera"}


class Rfc2217Transport(TcpTransport):
    """A TCP connection that also negotiates Telnet's options and the port's settings."""

    sets_baud = True

    def __init__(self, listener: Listener, host: str, port: int, answer_seconds: float) -> None:
        super().__init__(listener, host, port)
        self._answer_seconds = answer_seconds
        self._parser = telnet.Parser()
        self._said: set[Negotiation] = set()
        self._controls_port: bool | None = None
        self._binary: dict[str, bool] = {}
        """For each direction that the server has answered for, whether it agrees to binary mode."""
        self._negotiated = False
        self._due_answers = 0
        self._answered_baud = 0
        self._good_baud: int | None = None
        self._news = asyncio.Event()

    async def negotiate(self) -> None:
        not_spoken = (
            f"{self._name} does not answer in RFC 2217. Check that the device server is running and in that mode; "
            "for raw mode, use socket://."
        )
        for offer in _OFFERS:
            self._say_once(offer)
        await self._until(lambda: self._controls_port is not None, not_spoken)
        if not self._controls_port:
            raise CameraOffline(not_spoken)
        await self._until(lambda: len(self._binary) == 2 or self._refuses_binary, self._not_binary("does not confirm"))
        if self._refuses_binary:
            raise CameraOffline(self._refusal_of_binary())
        self._negotiated = True
        for command, value in _LINE_SETUP.items():
            self._command(command, bytes([value]))

    @property
    def _refuses_binary(self) -> bool:
        return not all(self._binary.values())

    def _refusal_of_binary(self) -> str:
        refused = " and ".join(sorted(direction for direction, agreed in self._binary.items() if not agreed))
        return self._not_binary("refuses", f" for data {refused}")

    def _not_binary(self, verb: str, where: str = "") -> str:
        return (
            f"{self._name} {verb} Telnet's binary mode{where}, without which it may alter bytes. Switch binary mode "
            "on at the device server, or put it in raw mode and use socket://."
        )

    def data_received(self, data: bytes) -> None:
        for item in self._parser.feed(data):
            if isinstance(item, bytearray):
                self._listener.received(bytes(item))
            elif isinstance(item, Negotiation):
                self._answer(item)
            elif item.content.startswith(_BAUD_ANSWER) and self._due_answers:
                self._due_answers -= 1
                self._answered_baud = int.from_bytes(item.content[2:6])
        self._news.set()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._news.set()

    def write(self, data: bytes) -> None:
        super().write(telnet.escape(data))

    async def set_baud(self, baud: int) -> bool:
        if await self._ask_for(baud):
            self._good_baud = baud
            return True
        if self._good_baud:
            # The server may have taken its nearest rate, while the caller counts on the old one.
            await self._ask_for(self._good_baud)
        return False

    async def _ask_for(self, baud: int) -> bool:
        self._due_answers += 1
        self._command(_SET_BAUD, baud.to_bytes(4))
        silent = f"{self._name} does not confirm the baud rate. Check the device server and the network."
        await self._until(lambda: not self._due_answers, silent)
        return abs(self._answered_baud - baud) <= baud * _BAUD_TOLERANCE

    async def _until(self, answered: Callable[[], bool], complaint: str) -> None:
        try:
            async with running_time.timeout(self._answer_seconds):
                while not answered():
                    if self._closed.is_set():
                        raise CameraOffline(self._hung_up)
                    self._news.clear()
                    await self._news.wait()
        except TimeoutError:
            self._listener.lost(complaint)
            raise CameraOffline(complaint) from None

    def _answer(self, heard: Negotiation) -> None:
        if heard.option == COM_PORT and heard.verb in (DO, DONT):
            self._controls_port = heard.verb == DO
        if heard.option == BINARY:
            self._binary[_DIRECTIONS[heard.verb]] = heard.verb in _CONSENT
            if self._negotiated and self._refuses_binary:
                self._listener.lost(self._refusal_of_binary())
        if heard.verb in _CONSENT:
            self._say_once(Negotiation((_CONSENT if heard.option in _OPTIONS else _REFUSAL)[heard.verb], heard.option))

    def _say_once(self, negotiation: Negotiation) -> None:
        # An answer looks like a request, so two sides that answered everything would never stop.
        if negotiation not in self._said:
            self._said.add(negotiation)
            super().write(negotiation.encode())

    def _command(self, command: int, value: bytes) -> None:
        super().write(telnet.Subnegotiation(bytes([COM_PORT, command]) + value).encode())


async def open_rfc2217(host: str, port: int, answer_seconds: float, listener: Listener) -> Transport:
    pipe = Rfc2217Transport(listener, host, port, answer_seconds)
    await pipe.connect()
    try:
        await pipe.negotiate()
    except BaseException:
        await pipe.close()
        raise
    return pipe
