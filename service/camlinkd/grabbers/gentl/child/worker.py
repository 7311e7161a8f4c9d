"""One camera's thread in the producer's process, so that another's start or stop is no reason to stop fetching."""

import queue
import threading
import time
from contextlib import suppress

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.delivery import Delivery
from camlinkd.grabbers.gentl.child.device import OpenDevice
from camlinkd.grabbers.gentl.child.faults import explain
from camlinkd.grabbers.gentl.child.producer import Producer
from camlinkd.grabbers.gentl.messages import (
    Call,
    Close,
    Fault,
    Heartbeat,
    Pulse,
    Reply,
    Request,
    Sender,
    SlotFreed,
    Start,
    Stop,
)
from camlinkd.grabbers.gentl.ring import Courier

_POLL_SECONDS = 0.001
_HEARTBEAT_SECONDS = 0.1
_collecting = threading.Lock()


class Worker:
    def __init__(self, channel: int, producer: Producer, courier: Courier, sender: Sender) -> None:
        self._channel = channel
        self._producer = producer
        self._courier = courier
        self._sender = sender
        self._messages: queue.SimpleQueue[Call | SlotFreed] = queue.SimpleQueue()
        self._device: OpenDevice | None = None
        self._delivery: Delivery | None = None
        self._grabbing = False
        self._reported_at = 0.0
        threading.Thread(target=self._main, daemon=True).start()

    def post(self, message: Call | SlotFreed) -> None:
        self._messages.put(message)

    def _main(self) -> None:
        while True:
            # Messages go first: a pulse should not wait, and a freed slot may save a frame.
            busy = self._messages.empty() and self._grabbing and self._fetch()
            try:
                message = self._messages.get(not busy, _POLL_SECONDS if self._grabbing else None)
            except queue.Empty:
                continue
            if isinstance(message, SlotFreed):
                if self._delivery:
                    self._delivery.free_slots.append(message.slot)
                continue
            try:
                reply = Reply(message.number, self._obey(message.request))
            except Exception as error:
                reply = Reply(message.number, error=_reason(error))
            self._sender.send(reply)
            if isinstance(message.request, Close):
                return

    def _obey(self, request: Request) -> object:
        match request:
            case Start():
                self._start(request)
            case Pulse(width_us):
                if self._device is None:
                    raise GrabberError("The grabber is not open, so it cannot pulse CC1. See the stream's status.")
                self._device.pulse(width_us)
            case Stop():
                return self._stop()
            case Close():
                with suppress(Exception):
                    self._stop()
                device, self._device = self._device, None
                if device:
                    device.close()
        return None

    def _start(self, start: Start) -> None:
        slots = start.options.buffers
        with _collecting:
            ring = self._courier.collect(start.ring, slots, start.geometry.frame_bytes("pixels"))
        self._delivery = Delivery(self._channel, start.geometry, ring, slots)
        self._device = self._device or OpenDevice(self._producer, start.options)
        self._device.start(start.geometry)
        self._grabbing = True
        self._sender.send(Heartbeat(self._channel))

    def _stop(self) -> int:
        delivery, self._delivery, self._grabbing = self._delivery, None, False
        if delivery:
            delivery.ring.close()
        if self._device:
            self._device.stop()
        return delivery.dropped if delivery else 0

    def _fetch(self) -> bool:
        """Whether there was a buffer."""
        assert self._device
        assert self._delivery
        frame = None
        try:
            if (buffer := self._device.next_buffer()) is not None:
                frame = self._delivery.take(buffer)
                self._device.give_back(buffer)
        except Exception as error:
            self._grabbing = False
            self._sender.send(Fault(self._channel, _reason(error)))
            return False
        if frame or time.monotonic() - self._reported_at > _HEARTBEAT_SECONDS:
            self._reported_at = time.monotonic()
            self._sender.send(frame or Heartbeat(self._channel))
        return buffer is not None


def _reason(error: Exception) -> str:
    if isinstance(error, GrabberError):
        return error.detail
    return f"The producer failed: {explain(error)}. Check the grabber and its driver with the vendor's own tool."
