"""From a producer's buffers to frames in the slots of a ring, counting what goes missing on the way."""

import queue
from collections.abc import Callable, Sequence

from camlinkd.grabbers.base import BufferRejected
from camlinkd.grabbers.gentl.child.data_stream import Buffer
from camlinkd.grabbers.gentl.child.pixels import PixelReader
from camlinkd.grabbers.gentl.child.timestamps import Dated
from camlinkd.grabbers.gentl.messages import Rejection, Report, SlotFilled
from camlinkd.grabbers.gentl.ring import Ring
from camlinkd.imaging.geometry import Geometry, Pixels

_SLOT_SECONDS = 0.1
_REJECTION_NS = 50_000_000
"""Rejections are reported in batches this far apart, as a board may deliver a buffer for each line."""
_TALLER_BUFFERS = (
    "The board ran out of buffers. Add a step to the grabber's 'setup' that makes its buffers {height} lines high, "
    "raise the option 'buffers', or lower the line rate."
)


class Delivery:
    """Serves one acquisition, on its fetching thread. A line-scan frame is assembled from buffers of any height."""

    def __init__(
        self,
        channel: int,
        geometry: Geometry,
        reader: PixelReader,
        send: Callable[[Report], None],
        started_ns: int,
    ) -> None:
        self._free: tuple[Ring, queue.LifoQueue[int]]
        """A stack, so that a service that keeps up touches few pages. `use_ring` sets it before the first buffer."""
        self._channel = channel
        self._geometry = geometry
        self._reader = reader
        self._send = send
        self._slot: tuple[Ring, int] | None = None
        self._lines = 0
        """Of the frame that is being assembled in `_slot`."""
        self._lost_lines = 0
        self._last_id: int | None = None
        self._last_date = Dated(started_ns, started_ns)
        self._rejection: Rejection | None = None
        self._rejected_ns = 0

    def use_ring(self, ring: Ring, slots: Sequence[int]) -> None:
        """This and `free_slot` are called on the thread that reads the service's messages."""
        free: queue.LifoQueue[int] = queue.LifoQueue()
        for slot in reversed(slots):
            free.put(slot)
        self._free = ring, free

    def free_slot(self, slot: int) -> None:
        self._free[1].put(slot)

    @property
    def lost(self) -> int:
        """Frames since the last one sent that the producer missed, were unusable, or found the ring full."""
        return -(-self._lost_lines // self._geometry.height)

    def take(self, buffer: Buffer, date: Dated) -> None:
        try:
            rows = self._reader.rows(buffer)
        except BufferRejected as error:
            self._lose(self._missed_before(buffer) + 1, buffer.delivered_height or buffer.height)
            earlier = self._rejection.count if self._rejection else 0
            self._rejection = Rejection(self._channel, error.arrived, error.cure, earlier + 1)
            if date.taken_ns - self._rejected_ns > _REJECTION_NS:
                self._rejected_ns = date.taken_ns
                self.report_rejections()
        else:
            self.report_rejections()
            if (missed := self._missed_before(buffer)) and self._lines:
                # If gaps come so often that no frame is ever finished, nothing else would tell of them.
                self._send(Rejection(self._channel, "frames with lines missing", _TALLER_BUFFERS, 1))
            self._lose(missed, max(len(rows), buffer.height or 0))
            self._assemble(rows, date)
            if len(rows) < (buffer.height or 0) or self._reader.whole_frames:
                # The board has ended the scan early.
                self._finish(date)
        self._last_date = date

    def report_rejections(self) -> None:
        if self._rejection:
            self._send(self._rejection)
            self._rejection = None

    def finish_if_quiet_since(self, moment_ns: int) -> None:
        """Send the lines of an unfinished frame as a shorter one."""
        if self._last_date.taken_ns <= moment_ns:
            self._finish(self._last_date)

    def _missed_before(self, buffer: Buffer) -> int:
        last_id, self._last_id = self._last_id, buffer.frame_id
        # Ids may wrap, stand still or be missing.
        return 0 if buffer.frame_id is None or last_id is None else max(buffer.frame_id - last_id - 1, 0)

    def _lose(self, buffers: int, height: int | None) -> None:
        if buffers:
            lines = (height if self._geometry.line_scan else None) or self._geometry.height
            # The lines before a gap are given up too, since a frame must not hide one.
            self._lost_lines += self._lines + buffers * lines
            self._lines = 0

    def _assemble(self, rows: Pixels, date: Dated) -> None:
        done, before = 0, self._last_date
        while done < len(rows):
            if self._slot is None:
                ring, free = self._free
                try:
                    # A tall buffer may hold more frames than the ring, so the service gets time to take them.
                    self._slot = ring, free.get(block=done > 0, timeout=_SLOT_SECONDS)
                except queue.Empty:
                    self._lost_lines += len(rows) - done
                    return
            part = rows[done : done + self._geometry.height - self._lines]
            ring, slot = self._slot
            ring.lines(slot, self._geometry)[self._lines : self._lines + len(part)] = part
            self._lines, done = self._lines + len(part), done + len(part)
            if self._lines == self._geometry.height:
                # A frame that ends within a buffer was complete some time after the buffer before.
                within = before.taken_ns + (date.taken_ns - before.taken_ns) * done // len(rows)
                self._finish(date if done == len(rows) else Dated(within, before.earliest_ns))

    def _finish(self, date: Dated) -> None:
        if self._lines and self._slot is not None:
            size = self._lines * self._geometry.line_bytes("pixels")
            self._send(SlotFilled(self._channel, self._slot[0].name, self._slot[1], size, self.lost, *date))
            self._slot, self._lines, self._lost_lines = None, 0, 0
