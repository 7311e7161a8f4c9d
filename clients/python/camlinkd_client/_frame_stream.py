"""Following a camera's frames, over the socket or through shared memory."""

import mmap
import time
from dataclasses import dataclass
from typing import Literal, NoReturn

from websockets.frames import Opcode

from camlinkd_client._buffers import Buffers
from camlinkd_client._errors import Unsupported
from camlinkd_client._frames import Frame, Gap, from_message
from camlinkd_client._shared_memory import HEADER, IS_AVAILABLE, IS_SHARED, PREFIX, WANTS_ACK, SharedMemory
from camlinkd_client._steps import Deliver, StreamSteps
from camlinkd_client._subscription import Subscription, reason_of
from camlinkd_client._websocket import Closed, WebSocket

Transport = Literal["auto", "shared", "socket"]

_NOT_SHARED = (
    "The service cannot share memory with this program. For that, both must run on one Linux or Windows host, and not "
    "in a container with a network of its own; on Windows, under one account too. In a cluster, "
    "the URL must be that of the camera's own node. Otherwise use the transport auto or socket."
)
_NO_ROOM = (
    "This program cannot map the service's frames. Allow it more open files or more address space, or use the "
    "transport auto or socket."
)


class _NotMapped(Exception):
    """A segment cannot be mapped, although the connection's probe could."""


@dataclass
class FrameSubscription(Subscription):
    """One that asks for shared memory each time it connects."""

    transport: Transport = "auto"
    memory: SharedMemory | None = None
    """While the connection has it."""

    def connect(self) -> StreamSteps[WebSocket]:
        self.memory = None
        try:
            self.memory = memory = SharedMemory() if IS_AVAILABLE and self.transport != "socket" else None
        except OSError:
            memory = None
        socket, is_ordinary = WebSocket(), False
        if memory:
            yield from socket.open(self.endpoint, self.target, {HEADER: memory.name})
            if (probe := socket.headers.get(HEADER)) and _can_map(memory, probe):
                yield from socket.send(Opcode.TEXT, b"mapped")
                return socket
            # A proxy may pass our header on, and leave the service's out.
            self.memory, is_ordinary = None, not (probe or memory.was_offered())
        if self.transport == "shared":
            raise Unsupported(_NOT_SHARED)
        # A service that has offered its memory waits to hear that it was mapped, so that connection is of no use.
        return socket if is_ordinary else (yield from super().connect())

    def fall_back(self) -> StreamSteps[WebSocket]:
        """Connect again, without shared memory until the next break."""
        self.memory = None
        if self.transport == "shared":
            raise Unsupported(_NO_ROOM)
        try:
            return (yield from super().connect())
        except OSError as error:
            return (yield from self.reopen(error))


def follow_frames(subscription: FrameSubscription, *, acknowledge: bool, copy: bool) -> StreamSteps[NoReturn]:
    buffers = Buffers()

    def receive(socket: WebSocket) -> StreamSteps[tuple[Frame, bool]]:
        message = yield from socket.receive()
        if not subscription.memory:
            return from_message(message), acknowledge
        flags, *place = PREFIX.unpack_from(message.data)
        try:
            lent = subscription.memory.view(*place) if flags & IS_SHARED else None
        except FileNotFoundError:
            # On Windows a segment's name goes when the service lets go of it, so this connection has ended.
            raise
        except (OSError, OverflowError) as error:
            raise _NotMapped from error
        frame = from_message(message[PREFIX.size :], lent)
        if copy and lent is not None:
            frame.data = buffers.take(len(lent))
            frame.data[:] = lent
        return frame, bool(flags & WANTS_ACK)

    last_seq: int | None = None
    broken: tuple[float, str] | None = None
    restarted = False
    socket = yield from subscription.open()
    while True:
        try:
            frame, wants_ack = yield from receive(socket)
        except _NotMapped:
            broken = broken or (time.monotonic(), "Shared memory could not be mapped, so the socket is used.")
            socket = yield from subscription.fall_back()
            continue
        except OSError as error:
            broken = broken or (time.monotonic(), reason_of(error))
            restarted |= isinstance(error, Closed) and error.restarting
            socket = yield from subscription.reopen(error)
            continue
        if last_seq is not None:
            restarted |= frame.seq <= last_seq
            frame.lost = frame.seq - 1 - (0 if restarted else last_seq)
        if broken:
            frame.gap = Gap(broken[1], time.monotonic() - broken[0], restarted)
        if not copy:
            frame.data.flags.writeable = False
        last_seq, broken, restarted = frame.seq, None, False
        yield Deliver(frame)
        # Only now, when the caller asks for another: what comes next is then new, and a view is no longer in use.
        if wants_ack:
            yield from socket.send(Opcode.TEXT, b"ack")


def _can_map(memory: SharedMemory, probe: str) -> bool:
    try:
        memory.view(bytes.fromhex(probe), mmap.PAGESIZE)
    except (OSError, ValueError):
        return False
    return True
