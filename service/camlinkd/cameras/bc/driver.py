"""What a BC camera needs around its writes."""

from camlinkd.cameras.bc import addresses as at
from camlinkd.cameras.bc.image_features import format_status
from camlinkd.cameras.bc.tables import Lut, LutNotes, bc_tables
from camlinkd.cameras.bc.timing import exposure_step
from camlinkd.cameras.bc.user_memory import check_access_length
from camlinkd.cameras.bc.user_sets import BCUserSets, SetNotes
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.memory import Memory
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.procedures import Trigger
from camlinkd.cameras.registers import Register
from camlinkd.errors import CameraRefused, CameraTimeout, InvalidRequest, InvalidValue, WrongState
from camlinkd.links.bus import RESPONSE_SECONDS, Bus
from camlinkd.links.legacy_bus import LegacyBus

_WINDOW = (at.WIDTH, at.HEIGHT, at.OFFSET_X, at.OFFSET_Y)
_SEQUENCING = (at.SEQUENCER, at.SEQUENCE_LENGTH, at.WIDTH, at.HEIGHT)


def _table_at(address: int) -> str | None:
    spans = {"lut": (at.LUT, 4 * 4096), "defect_pixels": (at.DEFECTS, 8 * 256)}
    return next((name for name, (first, size) in spans.items() if 0 <= address - first < size), None)


class BCDriver(Driver):
    address_limit = 0xFFFF_FFFF

    def __init__(self, model: Model, bus: Bus, memory: Memory) -> None:
        super().__init__(model, bus, memory)
        self._legacy = bus if isinstance(bus, LegacyBus) else LegacyBus(bus.link)
        self.user_sets = self._sets = BCUserSets(self)
        self._lut = Lut(self)
        self.tables = bc_tables(self, self._lut)

    @property
    def _notes(self) -> SetNotes:
        return self.memory.note(SetNotes)

    async def load(self) -> None:
        await super().load()
        if self._notes.sets:
            await self._sets.note_sequence()

    def lost_its_settings(self) -> None:
        super().lost_its_settings()
        self._notes.sequence, self._lut.was_lost = (), None
        self._notes.unsaved.clear()

    async def check_tables(self, *, again: bool = False) -> None:
        if not self.state[at.LUT_ENABLE]:
            self._lut.was_lost = None
        elif again or self._lut.was_lost is None:
            self._lut.was_lost = await self._lut.is_lost()

    @property
    def lost_tables(self) -> list[str]:
        return ["lut"] if self.state[at.LUT_ENABLE] and self._lut.was_lost else []

    def trigger(self) -> Trigger:
        super().trigger()
        if not self.output_running:
            raise WrongState("The camera's output is stopped, so it takes no trigger. Start the acquisition.")
        if self.state[at.LEVEL_MODE]:
            return Trigger(width_us=self.state[at.EXPOSURE] * exposure_step(self.state), shortest_us=14.8)
        return Trigger(software=self.state[at.TRIGGER_SOURCE] == at.SOFTWARE)

    async def fire_software_trigger(self) -> None:
        await self.command(at.SOFTWARE_TRIGGER, 8, "trigger", RESPONSE_SECONDS)

    def check_plan(self, plan: Plan, *, discard: bool) -> None:
        target = plan.target
        if target[at.SEQUENCER] and any(target[address] != self.state[address] for address in _SEQUENCING):
            self._notes.check_sequence(self._notes.sequence[: target[at.SEQUENCE_LENGTH]], target)

    @property
    def output_running(self) -> bool:
        return self.state[at.ACQUISITION] == at.START

    async def set_output(self, *, running: bool) -> None:
        await self.mirror.refresh([at.ACQUISITION])
        self.memory.owed.pop(at.ACQUISITION, None)
        if self.output_running != running:
            await self.mirror.write(self.model.registers[at.ACQUISITION], at.START if running else at.STOP)

    async def pause_output(self) -> None:
        """Until the end of this operation."""
        if at.ACQUISITION not in self.memory.owed:
            await self.mirror.refresh([at.ACQUISITION])
            if self.output_running:
                self.memory.owed[at.ACQUISITION] = at.START
        if self.output_running:
            await self.mirror.write(self.model.registers[at.ACQUISITION], at.ABORT)

    async def prepare_reading(self, feature: str) -> None:
        if feature == "Timestamp" and at.TIMESTAMP in self.state:
            await self.mirror.check_identity()
            await self.bus.write(at.TIMESTAMP_LATCH, 1)

    async def read_raw(self, address: int, space: str = "") -> int:
        try:
            return await super().read_raw(address, space)
        except (CameraRefused, CameraTimeout):
            if space and address == at.USER_DATA:
                await check_access_length(self._legacy)
            raise

    async def write_raw(self, address: int, value: int, space: str = "") -> None:
        bus = self.raw_bus(address, space, value)
        if space:
            if address == at.USER_DATA:
                await check_access_length(bus)
            stops = loads = address in (at.MEMORY_LOAD, at.SEQUENCE_MEMORY_LOAD)
            stores = address in (at.MEMORY_SAVE, at.SEQUENCE_MEMORY_SAVE)
            saves, reloads = address == at.MEMORY_SAVE, address == at.MEMORY_LOAD
            is_entry = 0 <= address - at.LEGACY_SEQUENCE < 4
        else:
            command = value if address == at.USER_SET_COMMAND else None
            register = self.model.registers.get(address)
            stops = command in (at.DONE, at.LOAD) or bool(register and register.stopped)
            loads, stores = command == at.LOAD, command in (at.SAVE, at.ERASE)
            saves, reloads = command == at.SAVE, loads
            is_entry = 0 <= address - at.SEQUENCE < 4 * 16
        table = "sequencer" if is_entry else None if space else _table_at(address)
        if table == "lut":
            self.memory.note(LutNotes).values, self._lut.was_lost = (), None
        if stops:
            await self.pause_output()
        if stores:
            await self.mirror.refresh([at.USER_SET_SELECTOR])
            self._notes.sets.pop(self.state[at.USER_SET_SELECTOR], None)
        if loads or is_entry:
            self._notes.sequence = ()
        if not space and address == at.USER_SET_DEFAULT:
            self._notes.choosing_startup(value, self.state)
        await super().write_raw(address, value, space)
        if table and table != "lut":
            self._notes.unsaved.add(table)
        if saves:
            self._notes.saved()
        if reloads:
            self._notes.unsaved.clear()
        if (loads or is_entry) and self._notes.sets:
            await self._sets.note_sequence()

    def raw_bus(self, address: int, space: str, value: int = 0) -> Bus:
        bus = super().raw_bus(address, space, value)
        if space:
            return self.legacy_bus()
        if bus is self._legacy and address < at.FIRST_IIDC2:
            raise InvalidRequest(
                'Only GenCP reaches this address. Add ?space=legacy for the legacy map, or set protocol = "gencp".'
            )
        if address == at.CURRENT_BAUD and value:
            raise InvalidValue(
                "A fixed rate would cut this link and switch the legacy protocol off. Only 0 is allowed."
            )
        return bus

    def legacy_bus(self) -> Bus:
        if self.state.get(at.CURRENT_BAUD):
            raise WrongState(
                "The legacy protocol is off while the baud rate is fixed. "
                f"Write 0 to register 0x{at.CURRENT_BAUD:X}, or power-cycle the camera."
            )
        if self._legacy is not self.bus:
            # GenCP has used the line since.
            self._legacy.step.proved = False
        return self._legacy

    async def _set(self, register: Register, value: int) -> None:
        if register.stopped:
            await self.pause_output()
        if register.address == at.USER_SET_DEFAULT:
            self._notes.choosing_startup(value, self.state)
        await super()._set(register, value)

    async def _reach(self, plan: Plan) -> None:
        before = dict(self.state)
        await super()._reach(plan)
        await self.repay()
        if any(before[address] != self.state[address] for address in _WINDOW):
            # A camera may take each register of a window, and only tell here that it cannot apply the whole.
            await self.mirror.refresh(at.FORMAT_STATUS)
            if format_status(self.state) == at.WINDOW_ERROR != format_status(before):
                raise CameraRefused("The camera cannot apply this window (ImageFormatStatus is WindowError).")
