"""What the parts of one simulated camera share: its surroundings, its clock and its records."""

import time
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from camlinkd.simulator.controls import Controls


class Write(NamedTuple):
    address: int
    value: int
    accepted: bool
    space: str | None


class Bench:
    """The light, the cable and the power of one camera, as its controls have set them."""

    def __init__(self, *, wire_time: bool, seed: int) -> None:
        self.wire_time = wire_time
        self.seed = seed
        self.controls = Controls()
        self.clock: Callable[[], float] = time.monotonic
        """The serial side's time: that of the event loop which carries the line. Video goes by `time.monotonic`."""
        self.writes: deque[Write] = deque(maxlen=20_000)
        self.acted: Counter[str] = Counter()
        self._flash_seconds = 0.0

    @property
    def connected(self) -> bool:
        return self.controls.power and self.controls.cable

    @property
    def talks(self) -> bool:
        return self.connected and self.controls.control

    @property
    def sends_video(self) -> bool:
        return self.connected and self.controls.video

    @property
    def light(self) -> float:
        """What reaches the sensor."""
        return 0.0 if self.controls.lens_cap else self.controls.light

    def act(self, command: str, flash_seconds: float = 0.0) -> None:
        self.acted[command] += 1
        if self.wire_time:
            self.hold_reply(flash_seconds)

    def hold_reply(self, seconds: float) -> None:
        self._flash_seconds += seconds

    def take_flash_seconds(self) -> float:
        """The time spent on flash since the last call, by which the reply is held up."""
        seconds, self._flash_seconds = self._flash_seconds, 0.0
        return seconds
