"""The service's handle on one producer's process: calls with deadlines, and an end to one that hangs."""

import itertools
import math
import pickle
import subprocess
import threading
from collections import deque
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from camlinkd import running_time
from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.messages import (
    Call,
    Fault,
    ListFeatures,
    Load,
    Notice,
    Rejection,
    Reply,
    Report,
    Request,
    Sender,
    SlotFilled,
    Start,
)
from camlinkd.grabbers.gentl.ring import Courier
from camlinkd.grabbers.gentl.spawning import spawn

_EXIT_SECONDS = 2
_CATCH_UP_SECONDS = 0.5
_LOOK_SECONDS = 0.1
_CURE = "If this repeats, check the grabber and its driver with the vendor's own tool."


@dataclass
class Deadlines:
    """The seconds after which a producer counts as hung."""

    opening: float = 30
    """For loading a producer and for starting a device, which may load firmware and parse megabytes of XML."""
    answer: float = 5
    """For any other call, and between heartbeats."""


class Inbox:
    """Bounded, since each frame in it holds a slot of the ring, and rejections in a row are merged."""

    def __init__(self) -> None:
        self.heard_at = running_time.now()
        self._frames: deque[SlotFilled | Rejection] = deque()
        self._fault: str | None = None
        self._changed = threading.Condition()

    def put(self, report: Report) -> None:
        with self._changed:
            self.heard_at = running_time.now()
            if isinstance(report, Rejection) and self._frames and isinstance(last := self._frames[-1], Rejection):
                self._frames[-1] = replace(report, count=last.count + report.count)
            elif isinstance(report, SlotFilled | Rejection):
                self._frames.append(report)
            elif isinstance(report, Fault):
                self._fault = report.reason
            self._changed.notify()

    def take(self, timeout: float) -> SlotFilled | Rejection | None:
        with self._changed:
            self._changed.wait_for(lambda: self._frames or self._fault, timeout)
            if self._frames:
                return self._frames.popleft()
            if self._fault:
                raise GrabberError(self._fault)
            return None

    def clear(self) -> int:
        """Returns the losses that the discarded frames would have told of."""
        with self._changed:
            lost = sum(frame.lost for frame in self._frames if isinstance(frame, SlotFilled))
            self._frames.clear()
            self._fault = None
            return lost


class ProducerProcess:
    """Shared by the grabbers that name one producer. Their capture threads may call it at the same time."""

    def __init__(self, producer: Path, deadlines: Deadlines) -> None:
        self.producer, self.deadlines = producer, deadlines
        self.end_reason: str | None = None
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._calls: dict[int, tuple[Request, Future[Reply]]] = {}
        self._inboxes: dict[int, Inbox] = {}
        self._opened_at = -math.inf
        spawned: Future[tuple[subprocess.Popen[bytes], Courier, Sender]] = Future()
        self._reader = threading.Thread(target=self._run, args=[spawned], name=f"gentl {producer.name}", daemon=True)
        self._reader.start()
        try:
            self._child, self.courier, self._sender = spawned.result()
        except OSError as error:
            raise GrabberError(f"No process could be started for {producer}: {error}.") from error

    def open_channel(self) -> tuple[int, Inbox]:
        with self._lock:
            channel = next(self._numbers)
            self._inboxes[channel] = Inbox()
            return channel, self._inboxes[channel]

    def forget_channel(self, channel: int) -> None:
        with self._lock:
            del self._inboxes[channel]

    def call(self, request: Request, channel: int = 0) -> object:
        opening = isinstance(request, Load | ListFeatures | Start)
        coming: Future[Reply] = Future()
        with self._lock:
            if self.end_reason:
                raise GrabberError(self.end_reason)
            number = next(self._numbers)
            self._calls[number] = request, coming
        began = running_time.now()
        self._sender.send(Call(number, channel, request))
        while not wait([coming], _LOOK_SECONDS).done:
            if not opening:
                self.watch(began)
            elif running_time.now() - began > self.deadlines.opening:
                self._kill_as_hung(self.deadlines.opening)
        reply = coming.result()
        if reply.error:
            raise GrabberError(reply.error)
        return reply.result

    def tell(self, notice: Notice) -> None:
        self._sender.send(notice)

    def watch(self, silent_since: float) -> None:
        """Kill the process if it has been silent for too long. Every caller and inbox then gets the reason."""
        now = running_time.now()
        with self._lock:
            opening = any(isinstance(request, Start) for request, _ in self._calls.values())
        # A producer holds the GIL, so another camera's slow start is an excuse, up to that start's own deadline.
        excused = opening or now - self._opened_at < _CATCH_UP_SECONDS
        if now - silent_since > self.deadlines.answer + (self.deadlines.opening if excused else 0):
            self._kill_as_hung(self.deadlines.answer)

    def close(self) -> None:
        """The end of its input tells it to close the producer."""
        self._sender.close()
        self._reader.join(_EXIT_SECONDS)
        self._child.kill()
        self._reader.join(_EXIT_SECONDS)

    def _kill_as_hung(self, seconds: float) -> None:
        # Not left to the reader: a process that is stuck in a driver may take long to die.
        self._end(f"The producer {self.producer} hung for {seconds:g} s and was killed. {_CURE}")
        self._child.kill()

    def _run(self, spawned: "Future[tuple[subprocess.Popen[bytes], Courier, Sender]]") -> None:
        with ExitStack() as cleanup:
            try:
                child, courier = spawn(cleanup)
            except Exception as error:
                spawned.set_exception(error)
                return
            assert child.stdin
            assert child.stdout
            sender = Sender(child.stdin)
            spawned.set_result((child, courier, sender))
            with suppress(Exception):  # a message that a crash cut short can raise anything
                while True:
                    self._deliver(pickle.load(child.stdout))
            with suppress(subprocess.TimeoutExpired):
                child.wait(_EXIT_SECONDS)
            child.kill()
            self._end(f"The producer {self.producer} crashed (exit status {child.poll()}). {_CURE}")
            sender.close()

    def _deliver(self, message: Reply | Report) -> None:
        with self._lock:
            if self.end_reason:
                return
            if isinstance(message, Reply):
                request, coming = self._calls.pop(message.number)
                if isinstance(request, Start):
                    self._opened_at = running_time.now()
                coming.set_result(message)
            elif inbox := self._inboxes.get(message.channel):
                inbox.put(message)

    def _end(self, reason: str) -> None:
        with self._lock:
            self.end_reason = reason = self.end_reason or reason
            for number, (_, coming) in self._calls.items():
                coming.set_result(Reply(number, error=reason))
            self._calls.clear()
            for channel, inbox in self._inboxes.items():
                inbox.put(Fault(channel, reason))
