"""A camera's frames and triggers."""

# ruff: noqa: A002 - `format` is the API's name

import math
from functools import partial
from typing import Literal, TypedDict, Unpack
from urllib.parse import urlencode

from camlinkd_client import answers
from camlinkd_client._binding import IO, Call, StreamCall
from camlinkd_client._calls.base import OneCamera
from camlinkd_client._endpoint import segment
from camlinkd_client._frames import Frame, follow_frames, from_npy
from camlinkd_client._jobs import JobCall
from camlinkd_client._request import Progress, Request, content, given
from camlinkd_client._streams import Feed
from camlinkd_client._subscription import Subscription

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
    ) -> Feed[Frame]:
        """The frames from now on. `roi` is x, y, width, height; `reconnect` is how many seconds a break may last."""
        query = {
            "mode": mode,
            "format": format,
            "max_fps": max_fps,
            "max_width": max_width,
            "roi": None if roi is None else ",".join(map(str, roi)),
            "window": window,
            "quality": quality,
        }
        subscription = Subscription(self._io.endpoint, f"{self._path}/frames?{urlencode(given(query))}", reconnect)
        return Feed(follow_frames(subscription, acknowledge=window is not None))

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
