"""What a BC camera needs around its writes."""

from camlinkd.cameras.bc import addresses as at
from camlinkd.cameras.bc.tables import bc_tables
from camlinkd.cameras.bc.timing import exposure_step
from camlinkd.cameras.bc.user_sets import BCUserSets, SetNotes
from camlinkd.cameras.driver import Driver, Memory
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.procedures import Trigger
from camlinkd.cameras.registers import Register
from camlinkd.errors import InvalidRequest, InvalidValue, WrongState
from camlinkd.links.bus import RESPONSE_SECONDS, Bus
from camlinkd.links.legacy_bus import LegacyBus

_LOAD_COMMANDS = (0, 8)


class BCDriver(Driver):
    address_limit = 0xFFFF_FFFF

    def __init__(self, model: Model, bus: Bus, memory: Memory) -> None:
        super().__init__(model, bus, memory)
        self._legacy = bus if isinstance(bus, LegacyBus) else LegacyBus(bus.link)
        self.user_sets = BCUserSets(self)
        self.tables = bc_tables(self)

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
        if plan.target[at.SEQUENCER] and not self.state[at.SEQUENCER]:
            self.memory.note(SetNotes).check_one_window(self.memory.note(SetNotes).sequence, plan.target)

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

    async def write_raw(self, address: int, value: int, space: str = "") -> None:
        self.raw_bus(address, space, value)
        register = self.model.registers.get(address)
        loads = address == at.USER_SET_COMMAND and value in _LOAD_COMMANDS
        if not space and (loads or (register and register.stopped)):
            await self.pause_output()
        await super().write_raw(address, value, space)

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
        await super()._set(register, value)

    async def _reach(self, plan: Plan) -> None:
        await super()._reach(plan)
        await self.repay()
