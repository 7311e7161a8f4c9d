"""The wire between one client and a camera: its delays, its rate and its faults."""

import asyncio
import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.faults import Fault
from camlinkd.simulator.wire.dialect import Request

_BITS_A_BYTE = 10
_SILENCE = 0.05
"""After this long, a frame that was begun is given up."""
_PIECE_GAP = 0.003
_PENDING_WAIT, _PENDING_PROMISE_MS = 0.4, 1000
"""A reply after a pending ack takes longer than any reply may take without one."""
_BABBLE_EVERY, _NOISE_BYTES = 0.01, 9
_TIMER_GRAIN = 0.002
_BACKLOG = 4096


class _Delivery(NamedTuple):
    due: float
    order: int
    data: bytes
    baud: int | None


class Line:
    """The camera acts as soon as it is sent a request, and the reply bears the whole delay: one timer an exchange.

    `baud` gives the client's present rate, or None on a link where every rate is heard.
    """

    def __init__(
        self, camera: SimulatedCamera, deliver: Callable[[bytes], None], baud: Callable[[], int | None]
    ) -> None:
        self._camera = camera
        self._bench = camera.bench
        self._deliver = deliver
        self._baud = baud
        self._loop = asyncio.get_running_loop()
        self._queue: list[_Delivery] = []
        self._order = itertools.count()
        self._timer: asyncio.TimerHandle | None = None
        self._babbler: asyncio.TimerHandle | None = None
        self._heard_until = self._working_until = self._speaking_until = self._delivered_at = -math.inf
        self._timer_error = 0.0
        self._boots = camera.boots
        self._closed = False
        self._bench.clock = self._loop.time
        camera.watchers.add(self._adjusted)
        self._follow_camera()

    def close(self) -> None:
        self._closed = True
        self._camera.watchers.discard(self._adjusted)
        self._queue.clear()
        for timer in (self._timer, self._babbler):
            if timer:
                timer.cancel()

    def send(self, data: bytes) -> None:
        """Bytes from the client."""
        self._follow_camera()
        if self._closed or not data or not self._bench.talks or len(self._queue) > _BACKLOG:
            return
        now, baud, device = self._loop.time(), self._baud(), self._camera.device
        requests = device.hear(data, baud, after_silence=now - self._heard_until > _SILENCE)
        if now - self._delivered_at < _TIMER_GRAIN:
            now -= self._timer_error  # make up for the last timer, so that rounding does not add up
        rate = baud or (requests[0].dialect.baud if requests else device.baud)
        self._camera.bytes_in += len(data)
        self._heard_until = max(now, self._heard_until) + self._carry(data, rate)
        for request in requests:
            if request.dialect.heeds(request.frame):
                self._exchange(request, baud)

    def _exchange(self, request: Request, baud: int | None) -> None:
        dialect, frame = request
        injector, rate = self._camera.injector, baud or dialect.baud
        pending_ack = dialect.pending_ack(frame, _PENDING_PROMISE_MS)
        fault = injector.choose(has_pending_ack=bool(pending_ack))
        if fault is Fault.LOST_REQUEST:
            return
        if fault is Fault.CORRUPT_REQUEST:
            frame = injector.flip_bit(frame)
        reply = dialect.answer(frame, busy=fault is Fault.BUSY or self._heard_until < self._working_until)
        if flash_seconds := self._bench.take_flash_seconds():
            self._working_until = self._heard_until + flash_seconds
        if not reply:
            return
        ready = self._heard_until + flash_seconds
        late = self._bench.controls.faults.late_seconds
        if fault is Fault.OVERTAKEN:
            self._enqueue(ready + late + self._carry(reply, rate), reply, baud)
            return
        if fault is Fault.LATE:
            ready += late
        elif fault is Fault.PENDING:
            ready = self._speak(pending_ack, ready, rate, baud) + _PENDING_WAIT
        for piece in injector.damage(reply, fault):
            ready = self._speak(piece, ready, rate, baud) + (_PIECE_GAP if fault is Fault.SPLIT else 0)

    def _carry(self, data: bytes, rate: int) -> float:
        seconds = len(data) * _BITS_A_BYTE / rate
        self._camera.wire_seconds += seconds
        return seconds if self._bench.wire_time else 0.0

    def _speak(self, data: bytes, ready: float, rate: int, baud: int | None) -> float:
        """Send after all that was sent before; the result is when it has arrived."""
        self._speaking_until = max(ready, self._speaking_until) + self._carry(data, rate)
        self._enqueue(self._speaking_until, data, baud)
        return self._speaking_until

    def _enqueue(self, due: float, data: bytes, baud: int | None) -> None:
        delivery = _Delivery(due, next(self._order), data, baud)
        heapq.heappush(self._queue, delivery)
        if self._queue[0] is delivery:
            self._set_timer()

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(self._queue[0].due, self._deliver_first) if self._queue else None

    def _deliver_first(self) -> None:
        if self._boots != self._camera.boots:
            self._follow_camera()
            return
        delivery = heapq.heappop(self._queue)
        self._delivered_at = self._loop.time()
        self._timer_error = max(-_TIMER_GRAIN, min(_TIMER_GRAIN, self._delivered_at - delivery.due))
        self._timer = None
        self._set_timer()
        if delivery.baud in (None, self._baud()):
            self._emit(delivery.data)

    def _emit(self, data: bytes) -> None:
        if self._bench.talks:
            self._camera.bytes_out += len(data)
            self._deliver(data)

    def _adjusted(self) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._follow_camera)

    def _follow_camera(self) -> None:
        if self._closed:
            return
        faults = self._bench.controls.faults
        if self._boots != self._camera.boots:
            self._boots = self._camera.boots
            self._working_until = self._speaking_until = -math.inf
            self._queue.clear()
            self._set_timer()
            if faults.power_up_noise:
                noise = self._camera.injector.noise(_NOISE_BYTES)
                self._speak(noise, self._loop.time(), self._camera.device.baud, None)
        if faults.babble and self._babbler is None:
            self._babbler = self._loop.call_later(0, self._babble)

    def _babble(self) -> None:
        self._babbler = None
        if self._bench.controls.faults.babble:
            self._babbler = self._loop.call_later(_BABBLE_EVERY, self._babble)
            self._emit(self._camera.injector.noise(_NOISE_BYTES))
