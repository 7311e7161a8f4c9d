"""Finding the frames of a binary protocol in a stream that may hold anything between them."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from camlinkd.protocols.noise import Noise

M = TypeVar("M")


class Scanner(ABC, Generic[M]):
    """Holds less than one frame."""

    start: bytes

    def __init__(self) -> None:
        self._held = b""

    @property
    def buffered(self) -> int:
        return len(self._held)

    def feed(self, data: bytes) -> list[M | Noise]:
        data = self._held + data
        found: list[M | Noise] = []
        at = taken = 0
        while (at := data.find(self.start, at)) >= 0 and (end := self._end_of(data, at)) <= len(data):
            if (message := self._read(data[at:end])) is None:
                at += 1
                continue
            if at > taken:
                found.append(Noise(at - taken))
            found.append(message)
            at = taken = end
        keep = at if at >= 0 else max(taken, len(data) - data.endswith(self.start[:1]))
        if keep > taken:
            found.append(Noise(keep - taken))
        self._held = data[keep:]
        return found

    @abstractmethod
    def _end_of(self, data: bytes, at: int) -> int:
        """Of the frame that may begin there: beyond the data while it is incomplete, and `at` if it is none."""

    @abstractmethod
    def _read(self, frame: bytes) -> M | None:
        """None if it is no frame after all."""
