"""What a BC camera needs around its writes."""

from camlinkd.cameras.control.driver import Driver
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.image_features import format_status
from camlinkd.cameras.families.bc.notes import SetNotes
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.planning import Plan
from camlinkd.cameras.model.registers import Register
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraRefused, WrongState
from camlinkd.links.buses.base import Bus
from camlinkd.links.buses.legacy import LegacyBus

_WINDOW = (at.WIDTH, at.HEIGHT, at.OFFSET_X, at.OFFSET_Y)


class BCDriver(Driver):
    """Stops the output for the writes that need that, and reaches the legacy map beside GenCP."""

    def __init__(self, model: Model, bus: Bus, stored: StoredState) -> None:
        super().__init__(model, bus, stored)
        self.legacy = bus if isinstance(bus, LegacyBus) else LegacyBus(bus.link)

    @property
    def notes(self) -> SetNotes:
        return self.stored.note(SetNotes)

    @property
    def output_running(self) -> bool:
        return self.state[at.ACQUISITION] == at.START

    async def pause_output(self) -> None:
        """Until the end of this operation."""
        if at.ACQUISITION not in self.stored.overridden_registers:
            await self.cache.refresh([at.ACQUISITION])
            if self.output_running:
                self.stored.overridden_registers[at.ACQUISITION] = at.START
        if self.output_running:
            await self.cache.write(self.model.registers[at.ACQUISITION], at.ABORT)

    def legacy_bus(self) -> Bus:
        if self.state.get(at.CURRENT_BAUD):
            raise WrongState(
                "The legacy protocol is off while the baud rate is fixed. "
                f"Write 0 to register 0x{at.CURRENT_BAUD:X}, or power-cycle the camera."
            )
        if self.legacy is not self.bus:
            # GenCP has used the line since.
            self.legacy.pairing.proved = False
        return self.legacy

    async def write_setting(self, register: Register, value: int) -> None:
        if register.stopped:
            await self.pause_output()
        if register.address == at.USER_SET_DEFAULT:
            self.notes.choosing_startup(value, self.state)
        await super().write_setting(register, value)

    async def reach(self, plan: Plan) -> None:
        before = dict(self.state)
        await super().reach(plan)
        await self.restore_overrides()
        if any(before[address] != self.state[address] for address in _WINDOW):
            # A camera may take each register of a window, and only tell here that it cannot apply the whole.
            await self.cache.refresh(at.FORMAT_STATUS)
            if format_status(self.state) == at.WINDOW_ERROR != format_status(before):
                raise CameraRefused("The camera cannot apply this window (ImageFormatStatus is WindowError).")
