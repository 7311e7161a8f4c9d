"""What each camera family supplies."""

from abc import abstractmethod

from camlinkd.simulator.bench import Bench, Write
from camlinkd.simulator.registers import Reason, Refusal, require
from camlinkd.simulator.video.exposure import Sensor
from camlinkd.simulator.video.shutter import Shutter
from camlinkd.simulator.wire.dialect import Request


class Device(Sensor):
    """A camera's insides. Every change to them is made within `shutter.changing()`."""

    baud: int
    """The rate to assume for bytes that belong to no request, on a link that has no rate."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.shutter = Shutter(self, bench)

    @property
    @abstractmethod
    def serial(self) -> str: ...

    @abstractmethod
    def power_up(self) -> None:
        """Forget all but the flash."""

    @abstractmethod
    def hear(self, data: bytes, baud: int | None, *, after_silence: bool) -> list[Request]:
        """The requests that these bytes complete. `baud` is None on a link where every rate is heard."""

    @abstractmethod
    def read(self, address: int, space: str | None) -> int:
        """An unsigned value, with no side effect; or `Refusal`."""

    @abstractmethod
    def write(self, address: int, value: int, space: str | None, *, outsider: bool = False) -> None:
        """Take an unsigned value, or raise `Refusal`. An outsider is spared the rules on when one may write."""

    def text(self, address: int, space: str | None) -> bytes:
        """The string field from this address on; empty where there is none."""
        return b""

    def write_from_wire(self, address: int, value: int, space: str | None) -> None:
        faults = self.bench.controls.faults
        try:
            with self.shutter.changing():
                if faults.refuse_write:
                    faults.refuse_write -= 1
                    require(faults.refuse_write, Reason.INJECTED)
                self.write(address, value, space)
        except Refusal:
            self.turn_away(address, value, space)
            raise
        self.bench.writes.append(Write(address, value, True, space))

    def turn_away(self, address: int, value: int, space: str | None) -> None:
        """Record a write that was heard and not carried out."""
        self.bench.writes.append(Write(address, value, False, space))
