"""A camera's frames and triggers."""

# ruff: noqa: A002 - `format` is the API's name

import math
from functools import partial
from typing import Literal, TypedDict, Unpack, get_args
from urllib.parse import urlencode

from camlinkd_client import answers
from camlinkd_client._binding import IO, Call, StreamCall
from camlinkd_client._calls.base import OneCamera
from camlinkd_client._endpoint import segment
from camlinkd_client._errors import InvalidRequest
from camlinkd_client._frame_stream import FrameSubscription, Transport, follow_frames
from camlinkd_client._frames import Frame, from_npy
from camlinkd_client._jobs import JobCall
from camlinkd_client._request import Progress, Request, content, given
from camlinkd_client._streams import Feed

ImageFormat = Literal["png", "tiff", "npy", "jpg"]


class Pulses(TypedDict, total=False):
    width_us: float | None
    pulses: int | None
    period_us: float | None


class PictureCalls(OneCamera[IO]):
    @StreamCall
    def frames(
        self,
        *,
        mode: Literal["latest", "all"] = "latest",
        format: Literal["raw", "jpeg"] = "raw",
        max_fps: float | None = None,
        max_width: int | None = None,
        roi: tuple[int, int, int, int] | None = None,
        window: int | None = None,
        quality: int | None = None,
        reconnect: float = math.inf,
        last: bool = False,
        transport: Transport = "auto",
        copy: bool = True,
    ) -> Feed[Frame]:
        """The frames from now on. `roi` is x, y, width, height; `reconnect` is how many seconds a break may last.

        With `last`, the first is the camera's current frame. `auto` uses shared memory where it can. With `copy=False`,
        a frame is read-only, and valid only until the next one is asked for.
        """
        if transport not in get_args(Transport):
            raise InvalidRequest(f"The transport can be auto, shared or socket, not {transport!r}.")
        if transport == "auto" and (format != "raw" or roi or max_width):
            # Only whole frames are in shared memory.
            transport = "socket"
        query = {
            "mode": mode,
            "format": format,
            "max_fps": max_fps,
            "max_width": max_width,
            "roi": None if roi is None else ",".join(map(str, roi)),
            "window": window,
            "quality": quality,
            "last": "true" if last else None,
        }
        target = f"{self._path}/frames?{urlencode(given(query))}"
        subscription = FrameSubscription(self._io.endpoint, target, reconnect, transport)
        return Feed(follow_frames(subscription, acknowledge=window is not None, copy=copy))

    @Call
    def snapshot(self, *, fresh: bool = False) -> Request[Frame]:
        """The newest frame, or with `fresh` one whose exposure began after this call."""
        return Request(
            "GET", f"{self._path}/snapshot.npy", {"fresh": fresh}, read=partial(from_npy, self.id), awaits_frame=True
        )

    @Call
    def snapshot_file(self, format: ImageFormat, *, fresh: bool = False) -> Request[bytes]:
        return Request(
            "GET", f"{self._path}/snapshot.{segment(format)}", {"fresh": fresh}, read=content, awaits_frame=True
        )

    @Call
    def trigger(self, **pulses: Unpack[Pulses]) -> Request[answers.Fired]:
        """Fire, and leave the frame to the stream."""
        return Request("POST", f"{self._path}/trigger", pulses, awaits_frame=True)

    @Call
    def capture(self, **pulses: Unpack[Pulses]) -> Request[Frame]:
        """Fire, and return the frame that this caused."""
        return Request(
            "POST",
            f"{self._path}/trigger",
            {"format": "npy", **pulses},
            read=partial(from_npy, self.id),
            awaits_frame=True,
        )

    @Call
    def capture_file(self, format: ImageFormat, **pulses: Unpack[Pulses]) -> Request[bytes]:
        return Request("POST", f"{self._path}/trigger", {"format": format, **pulses}, read=content, awaits_frame=True)

    @JobCall
    def check_frames(self, *, progress: Progress = None) -> Request[answers.FrameCheck]:
        """Prove the cable and the grabber with test patterns. A wrong picture raises nothing: look at `ok`."""
        return Request("POST", f"{self._path}/check-frames", progress=progress)

    @Call
    def start_acquisition(self) -> Request[answers.CameraStatus]:
        return Request("POST", f"{self._path}/acquisition/start")

    @Call
    def stop_acquisition(self) -> Request[answers.CameraStatus]:
        return Request("POST", f"{self._path}/acquisition/stop")
