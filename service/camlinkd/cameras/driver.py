"""What all families do alike: making a change whole or not at all, and raw access."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext, suppress

from camlinkd.cameras.fitting import leave_out_refused
from camlinkd.cameras.memory import Memory
from camlinkd.cameras.mirror import Mirror, OtherCamera
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan, plan_change
from camlinkd.cameras.procedures import FFC_BANKS, USER_SETS, FlatField, Table, Trigger, UserSets
from camlinkd.cameras.registers import Register, State
from camlinkd.cameras.walk import Walk
from camlinkd.errors import (
    CameraBusy,
    CameraError,
    CameraRefused,
    CameraTimeout,
    InvalidRequest,
    InvalidValue,
    Unsupported,
    WrongState,
)
from camlinkd.links.bus import Bus
from camlinkd.links.link import Link

FLASH_SECONDS = 5.0
"""How long a command that touches flash may take. No manual gives a figure."""


class Driver:
    """One connection to one camera. The runtime lets only one operation use it at a time."""

    address_limit = 0xFF
    silent = False
    """True while the camera is known to be there but, for want of sync pulses, does not answer."""

    def __init__(self, model: Model, bus: Bus, memory: Memory) -> None:
        self.model = model
        self.bus = bus
        self.memory = memory
        self.mirror = Mirror(model, bus, memory.kept)
        self._failures_before = 0
        self._overriding = False
        self.user_sets: UserSets | None = None
        self.flat_field: FlatField | None = None
        self.tables: Mapping[str, Table] = {}
        self.rewritten: set[str] = set()
        """The tables and lists that may have changed. A family adds each before it writes; the runtime empties it."""

    @property
    def state(self) -> State:
        return self.mirror.state

    @property
    def may_fall_silent(self) -> bool:
        return False

    @classmethod
    def can_rouse(cls, request: Mapping[str, object]) -> bool:
        """Whether this change is the way back for a camera that was silent from the start."""
        return False

    @classmethod
    async def rouse(cls, link: Link, memory: Memory) -> bool:
        """Make such a camera speak. True if it had to be told to."""
        return False

    @classmethod
    async def lull(cls, link: Link, memory: Memory) -> None:
        """Take that back, as it is not our camera."""

    def was_roused(self) -> None:
        """Take it back at the next `repay`."""

    def lost_its_settings(self) -> None:
        """Forget what a power cut makes untrue."""
        self.mark_all_rewritten()

    def mark_all_rewritten(self) -> None:
        self.rewritten |= {*self.tables, USER_SETS, FFC_BANKS}

    def check_notes(self) -> None:
        """Called on connecting: forget what a power cut has made untrue while the service was not running."""

    async def check_tables(self, *, again: bool = False) -> None:
        """Bring `lost_tables` up to date if that is due, or `again`. Called between and after operations."""

    @property
    def lost_tables(self) -> list[str]:
        """The tables that are switched on, but that the camera no longer holds."""
        return []

    @property
    def owes(self) -> bool:
        return bool(self.memory.owed or self.memory.set_aside)

    async def still_speaks(self) -> bool:
        """Asked before each background read, so that an expected silence costs one timeout and is no fault."""
        return True

    async def load(self) -> None:
        await self.mirror.load()

    def procedure(self) -> AbstractContextManager[None]:
        """Wraps the `session` of every job, for a family whose cameras may be busy for long during one."""
        return nullcontext()

    @asynccontextmanager
    async def session(self) -> AsyncIterator[None]:
        """Wraps every operation that writes."""
        await self.mirror.check_identity()
        try:
            yield
        except OtherCamera:
            raise
        except BaseException:
            with suppress(CameraError):
                await self.repay()
            raise
        await self.repay()

    async def repay(self) -> None:
        """Give back what is owed. What cannot be given now stays owed, even across a reconnection."""
        for address, value in reversed(list(self.memory.owed.items())):
            if address in self.mirror.masked:
                continue  # The family that masked it gives it back.
            if self.state[address] != value or address in self.mirror.suspect:
                try:
                    await self._give_back(address, value)
                except CameraRefused as error:
                    if not isinstance(error, CameraBusy):
                        # Asking for ever would keep the camera offline.
                        del self.memory.owed[address]
                    raise
            del self.memory.owed[address]
        await self.mirror.settle()
        if not self._overriding and (usual := self.memory.set_aside):
            await self._override(
                plan_change(self.model, self.state, leave_out_refused(self.model, self.state, usual)[0])
            )
            self.memory.set_aside = {}

    async def set_aside(self, values: Mapping[str, object]) -> None:
        """Change these features, and the settings that move with them, until the operation ends."""
        plan = plan_change(self.model, self.state, values)
        settings = (feature for feature in self.model.features if feature.writable and feature.setting)
        for name in (*values, *(each.name for each in settings if each.read(plan.target) != each.read(self.state))):
            self.memory.set_aside.setdefault(name, self.model.by_name[name].read(self.state))
        await self._override(plan)

    async def _override(self, plan: Plan) -> None:
        # Families repay at the end of a change, which must not act on `set_aside` in the middle of this one.
        self._overriding = True
        try:
            await self.apply(plan)
        finally:
            self._overriding = False

    async def _give_back(self, address: int, value: int) -> None:
        try:
            await self.mirror.write(self.model.registers[address], value)
        except CameraRefused:
            await self.mirror.write(self.model.registers[address], value)

    async def borrow(self, values: State, *, always: bool = False) -> None:
        """Write these in order. They get their old values back when the operation ends, unless they are kept."""
        for address, value in values.items():
            if always or self.state[address] != value:
                self.memory.owed.setdefault(address, self.state[address])
                await self.mirror.write(self.model.registers[address], value)

    def keep(self, *addresses: int) -> None:
        for address in addresses:
            if self.memory.owed.pop(address, None) is not None and self.memory.intent:
                self.memory.intent.target[address] = self.state[address]

    async def command(self, address: int, value: int, what: str, seconds: float = FLASH_SECONDS) -> None:
        """Something that acts, and so is sent once only."""
        try:
            await self.bus.write(address, value, seconds)
        except CameraTimeout as error:
            error.add(f"The command to {what} was not repeated, since the camera may have carried it out.")
            raise

    async def repeatable_command(self, address: int, value: int) -> None:
        """One that only copies a value, and so can be sent again when its acknowledgement is lost."""
        try:
            await self.bus.write(address, value)
        except CameraTimeout:
            await self.bus.write(address, value)

    def trigger(self) -> Trigger:
        """Raises `WrongState`, naming the feature to change, unless the camera waits for triggers."""
        if self.model.timing(self.state).frame_rate is not None:
            raise WrongState("The camera runs freely, so it takes no trigger. Set TriggerMode to On.")
        return Trigger()

    async def fire_software_trigger(self) -> None:
        raise Unsupported(f"The {self.model.name} has no software trigger.")

    def check_plan(self, plan: Plan, *, discard: bool) -> None:
        """Refuse a change for what only the service's notes can tell, such as that it would lose unsaved data."""

    async def apply(self, plan: Plan) -> None:
        before, self._failures_before = dict(self.state), self.bus.link.trace.failures
        if intent := self.memory.intent:
            moved = {r.address: plan.target[r.address] for r in self.model.settable}
            moved = {address: value for address, value in moved.items() if value != before[address]}
            if len(moved) > (not intent.is_job):
                stable = (r.address for r in self.model.registers.values() if not (r.volatile or r.constant))
                intent.before = intent.before or {address: before[address] for address in stable if address in before}
                intent.target |= moved
        try:
            await self._reach(plan)
        except OtherCamera:
            raise
        except CameraError as error:
            await self._undo(before, error)
            raise

    async def set_output(self, *, running: bool) -> None:
        """Start or stop the video, where the camera has a command for that."""

    @property
    def output_running(self) -> bool:
        return True

    async def prepare_reading(self, feature: str) -> None:
        """Do what the camera needs before this feature can be read afresh."""

    async def read_raw(self, address: int, space: str = "") -> int:
        return await self.raw_bus(address, space).read(address)

    async def write_raw(self, address: int, value: int, space: str = "") -> None:
        """Sent once and as given: the register may be a command."""
        bus = self.raw_bus(address, space, value)
        self.mark_all_rewritten()
        try:
            await bus.write(address, value, FLASH_SECONDS)
        finally:
            self.mirror.doubt_all()

    async def read_back_raw(self, address: int, space: str) -> int | None:
        if not space and address in self.mirror.masked:
            return self.state[address]
        if not any(entry.address == address and entry.access == "wo" for entry in self.model.register_map(space)):
            with suppress(CameraRefused):
                return await self.read_raw(address, space)
        return None

    def raw_bus(self, address: int, space: str, value: int = 0) -> Bus:
        """The bus for this access. Raises an error if it cannot be made."""
        self.model.check_space(space)
        limit = 0xFF if space else self.address_limit
        if address > limit:
            raise InvalidRequest(f"Addresses here go from 0 to 0x{limit:X}.")
        if not 0 <= value < 1 << self.bus.word_bits:
            raise InvalidValue(f"A register takes a whole number from 0 to {(1 << self.bus.word_bits) - 1}.")
        return self.bus

    async def _set(self, register: Register, value: int) -> None:
        """One write of a change. Families add what must surround it."""
        await self.mirror.write(register, value)

    async def _reach(self, plan: Plan) -> None:
        await Walk(self.mirror, self._set).to(plan)
        if self.bus.link.trace.failures != self._failures_before:
            # What looked like a lost reply may have been a power cut, which took the earlier writes with it.
            await self.mirror.refresh_all()
            await Walk(self.mirror, self._set).to(plan)

    async def _undo(self, before: State, error: CameraError) -> None:
        try:
            await self.mirror.settle()
            await self._reach(Plan(before))
        except CameraError:
            unknown = self._features_of(self.mirror.suspect)
            changed = self._features_of({a for a in before if before[a] != self.state.get(a)} - self.mirror.suspect)
            error.add(
                f"The change could not be undone. Changed: {', '.join(changed) or 'nothing'}. "
                f"In doubt: {', '.join(unknown) or 'nothing'}. The rest is as it was.",
                undone=False,
                changed=changed,
                in_doubt=unknown,
            )
        else:
            error.add("The camera is as it was.", undone=True)

    def _features_of(self, addresses: set[int]) -> list[str]:
        return [f.name for f in self.model.features if f.writable and any(r.address in addresses for r in f.registers)]
