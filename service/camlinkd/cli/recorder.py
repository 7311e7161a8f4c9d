"""When a recording goes on, and when it ends."""

import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from camlinkd.cli import output
from camlinkd.cli.recording import Recording
from camlinkd.cli.stopping import Stop
from camlinkd.cli.waiting import progress_bar
from camlinkd_client import Camera, CamlinkError, Frame, Stream
from camlinkd_client.answers import CameraStatus

ENDINGS = {
    "complete": "",
    "interrupted": "It was interrupted.",
    "geometry_changed": "The size or the pixel format of the frames changed.",
    "no_frames": "No frame came in time. `camlinkd list` tells the camera's state; --timeout waits longer.",
    "connection_lost": "The connection to the service was lost.",
    "write_failed": "The next frame could not be written:",
}
_LOOK_UP_SECONDS = 0.1
_SILENCE_SECONDS = 10
"""With no --timeout, the service is asked after each such silence whether a frame is still to be expected."""
_ANSWER_SECONDS = 5
"""For the service to tell its status, and to send each frame of the backlog."""
_LONG_BACKLOG_SECONDS = 1


@dataclass(frozen=True)
class Limits:
    frames: float = math.inf
    seconds: float = math.inf
    silence: float | None = None
    """None waits for as long as the service expects a frame."""


class Recorder:
    """Takes frames until a limit or a signal, and then the backlog: those that the service had by that time."""

    def __init__(self, camera: Camera, stream: Stream[Frame], recording: Recording, limits: Limits, stop: Stop) -> None:
        self._camera, self._stream, self._recording, self._limits, self._stop = camera, stream, recording, limits, stop
        self._began = time.monotonic()
        self._seconds = limits.seconds
        self._before_first = 0.0
        self._seq = self._withheld_before = 0
        # Added up from the waits, so that the time for which this process was suspended is no silence.
        self._silence = 0.0

    def run(self, before: CameraStatus) -> str:
        """`before` is the status from before the stream was opened. Returns one of `ENDINGS`."""
        self._seq, self._withheld_before = _counts(before) or (0, 0)
        with progress_bar("Recording") as self._show:
            return self._until_stopped() or self._backlog()

    def _until_stopped(self) -> str | None:
        while self._stop.asked_at is None and time.monotonic() - self._began < self._seconds:
            try:
                frame = self._next()
            except CamlinkError:
                return "connection_lost"
            if frame:
                if ended := self._take(frame):
                    return ended
            elif self._silence >= (self._limits.silence or _SILENCE_SECONDS):
                if self._limits.silence or not self._frame_expected():
                    return "no_frames"
                self._silence = 0
        return None

    def _backlog(self) -> str:
        asked_at, began = self._stop.asked_at, time.monotonic()
        ending = "complete" if asked_at is None else "interrupted"
        counts = _counts(self._status())
        if counts and counts[0] < self._seq:
            counts = None  # The service has restarted.
        if counts is None and asked_at is not None:
            self._seconds = min(self._seconds, asked_at - self._began)
        last, withheld = (counts[0], counts[1] - self._withheld_before) if counts else (None, 0)
        self._silence, told = 0, False
        while (last is None or self._seq < last) and not self._stop.at_once:
            try:
                frame = self._next()
            except CamlinkError:
                ending = "connection_lost"
                break
            if frame and ((last is not None and frame.seq > last) or (frame.gap and frame.gap.restarted)):
                break
            if frame and (ended := self._take(frame)):
                return ending if ended == "complete" else ended
            if self._silence >= _ANSWER_SECONDS:
                if last is None:
                    return "connection_lost"
                # Frames that the service withheld, as when the acquisition stopped, were never on their way.
                last -= withheld
                break
            if not told and time.monotonic() - began > _LONG_BACKLOG_SECONDS:
                told = True
                with suppress(OSError):
                    output.note("Saving the frames that are still on their way. Ctrl-C now leaves them out.")
        self._recording.lost += max((last or 0) - self._seq, 0)
        return "interrupted" if self._stop.at_once else ending

    def _next(self) -> Frame | None:
        try:
            frame = self._stream.next(_LOOK_UP_SECONDS)
        except TimeoutError:
            self._silence += _LOOK_UP_SECONDS
            return None
        self._silence = 0
        return frame

    def _take(self, frame: Frame) -> str | None:
        """Add the frame if it belongs to the recording. Returns the ending, if this is the end."""
        recording, limits = self._recording, self._limits
        if not recording.count:
            self._before_first = time.monotonic() - self._began
        # By the frames' own time, so that those which a slow disk left in the queue still get in.
        elif (seconds := recording.seconds_at(frame)) >= (limit := self._seconds - self._before_first):
            if limit > recording.seconds:
                # Of the frames that were lost before this one, those that fell within the time.
                share = (limit - recording.seconds) / (seconds - recording.seconds)
                recording.lost += min(int(share * (frame.lost + 1)), frame.lost)
            return "complete"
        if not recording.fits(frame):
            return "geometry_changed"
        try:
            recording.add(frame)
        except OSError as error:
            recording.failure = error.strerror or str(error)
            return "write_failed"
        self._seq = frame.seq
        done = max(recording.count / limits.frames, recording.seconds / limits.seconds)
        self._show(done or None, f"{recording.count} frames, {recording.lost} lost")
        return "complete" if recording.count >= limits.frames else None

    def _frame_expected(self) -> bool:
        """The service knows the exposure and the rate, also if they have changed since the recording began."""
        stream = status["stream"] if (status := self._status()) else None
        return stream is not None and stream["state"] in ("streaming", "waiting_for_trigger")

    def _status(self) -> CameraStatus | None:
        """Asked on a thread, since signals are held back, and a service that hangs must not hold up the end."""
        answers: list[CameraStatus] = []

        def ask() -> None:
            with suppress(CamlinkError):
                answers.append(self._camera.status())

        thread = threading.Thread(target=ask, daemon=True)
        thread.start()
        thread.join(_ANSWER_SECONDS)
        return answers[0] if answers and not answers[0].get("stale") else None


def _counts(status: CameraStatus | None) -> tuple[int, int] | None:
    """The `seq` of the camera's newest frame, and how many frames the service has withheld."""
    stream = status["stream"] if status else None
    return (stream["frames"] + stream["lost"], stream["withheld"]) if stream else None
