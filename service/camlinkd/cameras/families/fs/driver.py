"""What an FS camera needs around its writes: it may be busy for long, or silent for want of sync pulses."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from camlinkd.cameras.control.driver import Driver
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs.notes import TableNotes, area_number, is_nine_bit
from camlinkd.cameras.families.fs.sync_recovery import FSWakeUp, SyncRecovery
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.planning import Plan
from camlinkd.cameras.model.registers import Register, State
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraTimeout, OtherCamera, WrongState
from camlinkd.links.buses.base import Bus
from camlinkd.links.buses.sentech import BUSY_SECONDS, SentechBus


class FSDriver(Driver):
    """Waits out a busy camera, and has its `SyncRecovery` keep a silent one answering during each operation."""

    bus: SentechBus

    def __init__(self, model: Model, bus: Bus, stored: StoredState) -> None:
        super().__init__(model, bus, stored)
        self.sync = SyncRecovery(self.bus, self.cache, stored)
        self._timeouts_checked = 0

    @property
    def notes(self) -> TableNotes:
        return self.stored.note(TableNotes)

    @property
    def camera_settings(self) -> State:
        """The registers that a power cut would reset."""
        return {r.address: self.state[r.address] for r in self.model.settable if r.kept is None}

    def require_video(self) -> None:
        """For what needs lines from the sensor, or would put the forced communication mode into flash."""
        if not self.sync.sends_video:
            raise WrongState(
                "The camera takes no lines at present. Send pulses on CC1 or set TriggerMode to Off, "
                "and keep CommunicationMode at Normal."
            )

    @contextmanager
    def procedure(self) -> Iterator[None]:
        if self.bus.waits_while_busy:
            yield
            return
        self._timeouts_checked = self.bus.link.timeouts
        with self.bus.waiting_while_busy():
            yield

    async def command(self, address: int, value: int, what: str, seconds: float = BUSY_SECONDS) -> None:
        # A busy camera might ignore it, and it could not be sent again.
        await self.wait_until_idle()
        await super().command(address, value, what, seconds)

    async def repeatable_command(self, address: int, value: int, seconds: float = BUSY_SECONDS) -> None:
        """`seconds` is how long the first acknowledgement may take before it counts as lost."""
        await self._check_after_silence()
        try:
            await self.bus.write(address, value, seconds)
        except CameraTimeout:
            if not self.bus.waits_while_busy:
                raise
            await self.wait_until_idle()
            await self.bus.write(address, value, BUSY_SECONDS)

    async def wait_until_idle(self) -> None:
        """A command or an automatic calibration is assumed to be over when BUSY reads 0."""
        await self.bus.until_idle(self.bus.link.now(), longer=self.model.timing(self.state).latency)
        await self._check_after_silence()

    async def _check_after_silence(self) -> None:
        """A power cut or a change of cables is as silent as a busy camera, and must not pass for one."""
        if self._timeouts_checked == self.bus.link.timeouts:
            return
        seen = self.cache.copy()
        await seen.refresh_all()
        self._timeouts_checked = self.bus.link.timeouts
        if any(seen.state[register.address] != self.state[register.address] for register in self.model.settable):
            self.cache.invalidate_all()
            self.forget_volatile()
            raise WrongState(
                "The camera fell silent and came back with other settings, as after a power cut, so the work was "
                "not finished. Check its settings and its FFC table, and do it again."
            )

    def forget_volatile(self) -> None:
        super().forget_volatile()
        self.notes.loaded(None, self.state)

    @asynccontextmanager
    async def session(self) -> AsyncIterator[None]:
        was_forced = self.sync.is_forced
        try:
            if self.sync.may_fall_silent:
                await self.sync.force_if_silent()
            async with super().session():
                yield
        except OtherCamera:
            # A silent camera has to be forced before it can say who it is. If another one answers, that is undone.
            if self.sync.is_forced and not was_forced:
                await FSWakeUp().release(self.bus.link, self.stored)
            raise
        finally:
            self.notes.seen_with = self.camera_settings if self.notes.is_known else {}

    async def restore_overrides(self) -> None:
        """The communication mode is released last, as nothing can be read afterwards."""
        await super().restore_overrides()
        if self.sync.is_forced:
            await self.sync.release()

    async def write_setting(self, register: Register, value: int) -> None:
        if register.address == at.COMMUNICATION_MODE:
            if not value:
                # Written at the end of the operation.
                self.sync.note_forced()
                return
            self.sync.note_released()
        elif register.address == at.SYNC and value == at.EXTERNAL and self.sync.sends_video:
            self.sync.note_forced()
            await self.bus.write(at.COMMUNICATION_MODE, 1)
        was_nine_bit = is_nine_bit(self.state)
        await super().write_setting(register, value)
        if is_nine_bit(self.state) != was_nine_bit and not self.state[at.FFC_STORE_MODE]:
            self.rewritten.add("ffc")
            self.notes.loaded(area_number("user", self.state), self.state)

    async def reach(self, plan: Plan) -> None:
        await super().reach(plan)
        if self.sync.is_forced:
            await self.restore_overrides()
