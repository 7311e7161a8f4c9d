"""When a recording goes on, and when it ends."""

import math
import time
from dataclasses import dataclass

from camlinkd.cli.recording import Recording
from camlinkd.cli.waiting import deferred_interrupt, progress_bar
from camlinkd_client import CamlinkError, Frame, Stream

ENDINGS = {
    "complete": "",
    "interrupted": "It was interrupted.",
    "geometry_changed": "The size or the pixel format of the frames changed.",
    "no_frames": "No frame came in time. `camlinkd list` tells the camera's state; --timeout waits longer.",
    "connection_lost": "The connection to the service was lost.",
}
_LOOK_UP_SECONDS = 0.1


@dataclass(frozen=True)
class Limits:
    frames: float = math.inf
    seconds: float = math.inf
    silence: float = math.inf


def record(stream: Stream[Frame], recording: Recording, limits: Limits) -> str:
    """Returns one of `ENDINGS`."""
    began = heard = time.monotonic()
    before_first = 0.0
    with deferred_interrupt() as interrupted, progress_bar("Recording") as show:
        while recording.count < limits.frames:
            if interrupted.is_set():
                return "interrupted"
            try:
                frame = stream.next(_LOOK_UP_SECONDS)
            except TimeoutError:
                if time.monotonic() - began >= limits.seconds:
                    break
                if time.monotonic() - heard >= limits.silence:
                    return "no_frames"
                continue
            except CamlinkError:
                return "connection_lost"
            heard = time.monotonic()
            if not recording.count:
                before_first = heard - began
            # By the frames' own time, so that those which a slow disk left in the queue still get in.
            elif before_first + recording.seconds_at(frame) >= limits.seconds:
                break
            if not recording.fits(frame):
                return "geometry_changed"
            recording.add(frame)
            done = max(recording.count / limits.frames, recording.seconds / limits.seconds)
            show(done or None, f"{recording.count} frames, {recording.lost} lost")
    return "complete"
