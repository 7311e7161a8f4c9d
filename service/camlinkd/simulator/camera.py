"""One simulated camera, as tests and the API see it."""

from collections.abc import Callable

from camlinkd.simulator.controls import Controls, ControlsChange
from camlinkd.simulator.device import Device
from camlinkd.simulator.faults import FaultInjector
from camlinkd.simulator.registers import Reason, require


class SimulatedCamera:
    """Joins a device to its bench. `peek` and `poke` reach its registers without a link."""

    def __init__(self, model: str, device: Device) -> None:
        self.model = model
        self.device = device
        self.bench = device.bench
        self.injector = FaultInjector(self.bench)
        self.writes = self.bench.writes
        """The register writes heard on the wire, oldest first."""
        self.acted = self.bench.acted
        """How often each command was carried out."""
        self.bytes_in = 0
        self.bytes_out = 0
        self.wire_seconds = 0.0
        """The time that those bytes take on a real wire, whether or not it was waited for."""
        self.boots = 0
        self.watchers: set[Callable[[], None]] = set()
        """Called after each `adjust`."""

    @property
    def serial(self) -> str:
        return self.device.serial

    def peek(self, address: int, space: str | None = None) -> int:
        """A register's unsigned value, with no side effect. `Refusal` if it cannot be read."""
        with self.device.shutter.lock:
            return self.device.read(address, space)

    def peek_text(self, address: int, space: str | None = None) -> str:
        field = self.device.text(address, space)
        require(field, Reason.RESERVED)
        return field.partition(b"\0")[0].decode(errors="replace")

    def poke(self, address: int, value: int, space: str | None = None) -> None:
        """Write as another program would, with no need to stop the output and no entry in `writes`."""
        with self.device.shutter.changing():
            self.device.write(address, value & 0xFFFF_FFFF, space, outsider=True)
            self.bench.take_flash_seconds()

    def pulse(self, width_us: float) -> None:
        """One pulse on CC1, in whichever polarity the camera is set to. Safe from any thread."""
        with self.device.shutter.changing():
            if self.bench.connected:
                self.device.pulsed(width_us)
                self.device.shutter.trigger(width_us)

    def power_cycle(self) -> None:
        self.adjust(ControlsChange(power=False))
        self.adjust(ControlsChange(power=True))

    def controls(self) -> Controls:
        return self.bench.controls.model_copy(deep=True)

    def adjust(self, change: ControlsChange) -> None:
        fields = change.model_dump(exclude_unset=True)
        shutter = self.device.shutter
        with shutter.changing():
            before = self.bench.controls
            if before.cc1_hz and self.bench.connected:
                self.device.pulsed(0)  # the train ran until now
            fields["faults"] = before.faults.model_copy(update=fields.get("faults"))
            self.bench.controls = before.model_copy(update=fields)
            if self.bench.controls.power and not before.power:
                self.boots += 1
                self.device.power_up()
            if not self.bench.sends_video:
                shutter.abort()
        for watcher in tuple(self.watchers):
            watcher()
