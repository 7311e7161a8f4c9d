"""Writing to a camera's registers: a change that is whole or absent, overrides, and commands."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext, suppress

from camlinkd.cameras.control.overrides import Overrides
from camlinkd.cameras.control.register_cache import RegisterCache
from camlinkd.cameras.control.settings import RegisterSettings, plan_of
from camlinkd.cameras.fitting import leave_out_refused
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.ordering import count_range, next_writes
from camlinkd.cameras.model.planning import Plan, plan_change
from camlinkd.cameras.model.registers import Register, State
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraError, CameraRefused, CameraTimeout, OtherCamera
from camlinkd.links.buses.base import Bus

FLASH_SECONDS = 5.0
"""How long a command that touches flash may take. No manual gives a figure."""
EVERYTHING = "*"
"""In `Driver.rewritten`: every table and list."""


class Driver:
    """The registers of one connected camera, for its `RegisterBackend` and its procedures.

    A family's subclass adds what its cameras need around a write, in `write_setting`, `reach` and `session`.
    """

    def __init__(self, model: Model, bus: Bus, stored: StoredState) -> None:
        self.model, self.bus, self.stored = model, bus, stored
        self.cache = RegisterCache(model, bus, stored.kept)
        self.overrides = Overrides(self.cache, stored)
        self.rewritten: set[str] = set()
        """The tables and lists that may have changed. A procedure adds each before it writes, for the next report."""
        self._failures_before = 0
        self._overriding = False

    @property
    def state(self) -> State:
        return self.cache.state

    def forget_volatile(self) -> None:
        """Forget what a power cut makes untrue."""
        self.rewritten.add(EVERYTHING)

    def procedure(self) -> AbstractContextManager[None]:
        """Wraps the `session` of every job, for a family whose cameras may be busy for long during one."""
        return nullcontext()

    @asynccontextmanager
    async def session(self) -> AsyncIterator[None]:
        """Wraps every operation that writes."""
        await self.cache.check_identity()
        try:
            yield
        except OtherCamera:
            raise
        except BaseException:
            with suppress(CameraError):
                await self.restore_overrides()
            raise
        await self.restore_overrides()

    async def apply(self, plan: Plan) -> None:
        """Reach the plan's target, or else undo what was written. The stored intent lets a restart undo it too."""
        before, self._failures_before = dict(self.state), self.bus.link.failures
        if intent := self.stored.intent:
            moved = {r.address: plan.target[r.address] for r in self.model.settable}
            moved = {address: value for address, value in moved.items() if value != before[address]}
            if len(moved) > (not intent.is_job):
                stable = (r.address for r in self.model.registers.values() if not (r.volatile or r.constant))
                intent.before = intent.before or {address: before[address] for address in stable if address in before}
                intent.target |= moved
        try:
            await self.reach(plan)
        except OtherCamera:
            raise
        except CameraError as error:
            await self._undo(before, error)
            raise

    async def reach(self, plan: Plan) -> None:
        """All the writes of a change, or of its undo."""
        sequencer = WriteSequencer(self.cache, self.write_setting)
        await sequencer.reach(plan)
        if self.bus.link.failures != self._failures_before:
            # What looked like a lost reply may have been a power cut, which took the earlier writes with it.
            await self.cache.refresh_all()
            await sequencer.reach(plan)

    async def write_setting(self, register: Register, value: int) -> None:
        """One write of a change."""
        await self.cache.write(register, value)

    @property
    def has_overrides(self) -> bool:
        return bool(self.stored.overridden_registers or self.stored.overridden_features)

    async def override_features(self, values: Mapping[str, object]) -> None:
        """Change these features, and the settings that move with them, until the operation ends."""
        plan = plan_change(self.model, self.state, values)
        settings = (feature for feature in self.model.features if feature.writable and feature.setting)
        for name in (*values, *(each.name for each in settings if each.read(plan.target) != each.read(self.state))):
            self.stored.overridden_features.setdefault(name, self.model.by_name[name].read(self.state))
        await self._override(plan)

    async def restore_overrides(self) -> None:
        """Called at the end of each operation, and between operations for as long as it fails."""
        await self.overrides.restore()
        if not self._overriding and (usual := self.stored.overridden_features):
            now = RegisterSettings(self.model, 0, self.state)
            await self._override(plan_of(now.plan(leave_out_refused(now, usual)[0])))
            self.stored.overridden_features = {}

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

    async def _override(self, plan: Plan) -> None:
        # A family may restore overrides at the end of a change. That must not undo this one while it is being made.
        self._overriding = True
        try:
            await self.apply(plan)
        finally:
            self._overriding = False

    async def _undo(self, before: State, error: CameraError) -> None:
        try:
            await self.cache.reread_invalid()
            await self.reach(Plan(before))
        except CameraError:
            unknown = self._features_of(self.cache.invalid)
            changed = self._features_of({a for a in before if before[a] != self.state.get(a)} - self.cache.invalid)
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


class WriteSequencer:
    """Orders the writes of one change for a `Driver`, which sends each through `write`."""

    def __init__(self, cache: RegisterCache, write: Callable[[Register, int], Awaitable[None]]) -> None:
        self._cache = cache
        self._model = cache.model
        self._write = write

    async def reach(self, plan: Plan) -> None:
        settable = self._model.settable
        firm = {r.address: plan.target[r.address] for r in settable if not r.camera_adjusted or r.address in plan.asked}
        await self._converge(firm)
        carried = {moved for r in settable if r.camera_adjusted and r.address in plan.asked for moved in r.moves}
        for register in settable:
            if register.address not in firm and register.address not in carried:
                await self._put_back(register, plan.target[register.address])

    async def _converge(self, goal: State) -> None:
        """Each step is chosen from what the camera really holds, since a write may move more than the manual says."""
        for _ in range(3 * len(goal)):
            writes = next_writes(self._model, self._cache.state, goal)
            if self._cache.invalid and (not writes or any(r.address in self._cache.invalid for r, _ in writes)):
                await self._cache.reread_invalid()
            elif not writes:
                break
            else:
                for register, value in writes:
                    await self._write(register, value)
                    if register.camera_adjusted:
                        goal[register.address] = self._cache.state[register.address]
        if missed := [
            self._model.registers[address].name for address in goal if goal[address] != self._cache.state[address]
        ]:
            raise CameraRefused(f"With the other settings, the camera's own limits do not allow this {missed[0]}.")

    async def _put_back(self, register: Register, value: int) -> None:
        """Undo what the states on the way did to a register that was not asked for, as far as the camera lets us."""
        if self._cache.state[register.address] == value:
            return
        if limits := count_range(self._model, self._cache.state, register):
            value = min(max(value, limits[0]), limits[1])
        if self._cache.state[register.address] != value:
            await self._write(register, value)
            await self._cache.reread_invalid()
