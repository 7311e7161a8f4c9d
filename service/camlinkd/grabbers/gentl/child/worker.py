"""One camera's threads in the producer's process: one obeys the service, and one fetches while it acquires."""

import queue
import threading
import time
from contextlib import ExitStack, suppress

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.data_stream import DataStream
from camlinkd.grabbers.gentl.child.delivery import Delivery
from camlinkd.grabbers.gentl.child.device import OpenDevice
from camlinkd.grabbers.gentl.child.faults import reason_of
from camlinkd.grabbers.gentl.child.producer import Producer
from camlinkd.grabbers.gentl.child.timestamps import Timestamps
from camlinkd.grabbers.gentl.messages import (
    Call,
    Close,
    Fault,
    Heartbeat,
    NewRing,
    Notice,
    PartialAfter,
    Pulse,
    Reply,
    Request,
    Sender,
    Start,
    Stop,
)
from camlinkd.grabbers.gentl.ring import Courier, Ring
from camlinkd.grabbers.gentl.steps import placeholders_of

_WAIT_MS = 20
"""A buffer ends the wait at once. Its length only sets how closely a buffer with no timestamp can be dated."""
_HEARTBEAT_NS = 100_000_000
_collecting = threading.Lock()


class Worker:
    """Carries out the service's commands for one camera, in the order in which they are posted."""

    def __init__(self, channel: int, producer: Producer, courier: Courier, sender: Sender) -> None:
        self._channel = channel
        self._producer = producer
        self._courier = courier
        self._sender = sender
        self._calls: queue.SimpleQueue[Call] = queue.SimpleQueue()
        self._device: OpenDevice | None = None
        self._delivery: Delivery | None = None
        self._running = ExitStack()
        self._partial_after: float | None = None
        threading.Thread(target=self._main, daemon=True).start()

    def post(self, message: Call | Notice) -> None:
        """Called by the thread that reads the service's messages."""
        if isinstance(message, Call):
            self._calls.put(message)
        elif isinstance(message, PartialAfter):
            self._partial_after = message.seconds
        elif isinstance(message, NewRing):
            ring = self._collect(message)
            if delivery := self._delivery:
                delivery.use_ring(ring, message.free)
        elif delivery := self._delivery:
            delivery.free_slot(message.slot)

    def _collect(self, ring: NewRing) -> Ring:
        with _collecting:
            return self._courier.collect(ring)

    def _main(self) -> None:
        while True:
            call = self._calls.get()
            try:
                reply = Reply(call.number, self._obey(call.request))
            except Exception as error:
                reply = Reply(call.number, error=reason_of(error))
            self._sender.send(reply)
            if isinstance(call.request, Close):
                return

    def _obey(self, request: Request) -> object:
        match request:
            case Start():
                self._start(request)
            case Pulse(width_us, polarity):
                if self._device is None:
                    raise GrabberError("The grabber is not open, so it cannot pulse CC1. See the stream's status.")
                self._device.pulse(width_us, polarity)
            case Stop():
                return self._stop()
            case Close():
                with suppress(Exception):
                    self._stop()
                self._close_device()
        return None

    def _start(self, start: Start) -> None:
        options, geometry = start.options, start.geometry
        ring = self._collect(start.ring)
        if self._device and not self._device.was_opened_for(geometry):
            self._close_device()
        self._device = device = self._device or OpenDevice(self._producer, options, placeholders_of(geometry))
        started_ns = time.perf_counter_ns()
        reader = device.start(geometry, self._running)
        timestamps = Timestamps(started_ns, device.stream.buffers)
        self._delivery = delivery = Delivery(self._channel, geometry, reader, self._sender.send, started_ns)
        delivery.use_ring(ring, start.ring.free)
        stopping = threading.Event()
        fetching = threading.Thread(
            target=self._fetch, args=[device.stream, delivery, timestamps, stopping], daemon=True
        )
        self._sender.send(Heartbeat(self._channel))
        fetching.start()
        self._running.callback(fetching.join)
        self._running.callback(stopping.set)

    def _stop(self) -> int:
        delivery, self._delivery = self._delivery, None
        self._running.close()
        return delivery.lost if delivery else 0

    def _close_device(self) -> None:
        device, self._device = self._device, None
        if device:
            device.close()

    def _fetch(self, stream: DataStream, delivery: Delivery, timestamps: Timestamps, stopping: threading.Event) -> None:
        reported_ns = 0
        try:
            while not stopping.is_set():
                looked_ns = time.perf_counter_ns()
                if (buffer := stream.take(0)) is None:
                    timestamps.queue_was_empty(looked_ns)
                    buffer = stream.take(_WAIT_MS)
                if buffer:
                    delivery.take(buffer, timestamps.date(buffer.timestamp_ns, time.perf_counter_ns()))
                    stream.give_back(buffer)
                else:
                    delivery.report_rejections()
                    if seconds := self._partial_after:
                        delivery.finish_if_quiet_since(looked_ns - int(seconds * 1e9))
                if looked_ns - reported_ns > _HEARTBEAT_NS:
                    reported_ns = looked_ns
                    self._sender.send(Heartbeat(self._channel))
        except Exception as error:
            self._sender.send(Fault(self._channel, reason_of(error)))
