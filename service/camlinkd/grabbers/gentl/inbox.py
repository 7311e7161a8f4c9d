"""What a producer's process has reported for one camera."""

import threading
from collections import deque
from dataclasses import replace

from camlinkd import running_time
from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.messages import Fault, Rejection, Report, SlotFilled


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
