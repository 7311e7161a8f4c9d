"""Handing each frame of a source to all its sinks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar

from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.acquisition.sinks.viewer import F, Viewer
from camlinkd.errors import TooMany

T_contra = TypeVar("T_contra", contravariant=True)

MAX_VIEWERS = 64


class FrameSink(Protocol[T_contra]):
    """Anything that takes a source's frames. One that keeps some joins `FrameMemory.backlogs`, to give them up."""

    def offer(self, frame: T_contra) -> None:
        """Called for each frame that clients may see, on the capture thread. It must neither wait nor raise."""


class FanOut(Generic[F]):
    """The sinks of a camera's stream, or of one that is relayed from another node."""

    def __init__(
        self, memory: FrameMemory, on_drop: Callable[[], None], on_take: Callable[[], None] = lambda: None
    ) -> None:
        """`on_drop` is called for each frame lost by a viewer that wanted them all, and `on_take` for each taken."""
        self.viewers = 0
        self._memory, self._on_drop, self._on_take = memory, on_drop, on_take
        self.attached: tuple[FrameSink[F], ...] = ()
        """It is replaced, never changed, so another thread may go through it."""

    def offer(self, frame: F) -> None:
        for sink in self.attached:
            sink.offer(frame)

    @contextmanager
    def attach(self, sink: FrameSink[F]) -> Iterator[None]:
        """For a sink of the service's own, which does not count as a client."""
        self.attached = (*self.attached, sink)
        try:
            yield
        finally:
            self.attached = tuple(other for other in self.attached if other is not sink)

    @contextmanager
    def watch(self, *, queued: bool = False, max_fps: float | None = None) -> Iterator[Viewer[F]]:
        """A sink for one client, which gets every frame if it is `queued`, and otherwise the newest."""
        if self.viewers >= MAX_VIEWERS:
            raise TooMany(f"This camera already has {MAX_VIEWERS} viewers. Close one.")
        viewer = Viewer[F](self._memory, self._on_take, self._on_drop, queued=queued, max_fps=max_fps)
        self.viewers += 1
        try:
            with self.attach(viewer):
                yield viewer
        finally:
            self.viewers -= 1
            viewer.close()
