"""What an FS camera needs around its writes.

In external sync with no pulses, the camera may stop answering. It is assumed still to take a write to CBh, where 1
brings speech back and stops the video. So an operation that could meet that silence borrows CBh, and gives it back.
"""

from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress

from camlinkd.cameras.driver import Driver
from camlinkd.cameras.fs import addresses as at
from camlinkd.cameras.fs.flat_field import FSFlatField
from camlinkd.cameras.fs.notes import TableNotes, area_number, is_nine_bit
from camlinkd.cameras.fs.sensors import SENSORS
from camlinkd.cameras.fs.user_sets import FSUserSets
from camlinkd.cameras.fs.working_table import WorkingTable
from camlinkd.cameras.memory import Memory
from camlinkd.cameras.mirror import OtherCamera
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.procedures import Trigger
from camlinkd.cameras.registers import Register, State
from camlinkd.errors import CameraOffline, CameraRefused, CameraTimeout, WrongState
from camlinkd.links.bus import Bus
from camlinkd.links.link import Link
from camlinkd.links.sentech_bus import BUSY_SECONDS, SentechBus

_SPEAK = at.SPEAK_WITHOUT_SYNC
_COMMANDS = (at.CLEAR_COMMAND, at.FFC_COMMAND, at.SETTINGS_COMMAND)
_SHORTEST_PULSE_US = 3


class FSDriver(Driver):
    bus: SentechBus

    def __init__(self, model: Model, bus: Bus, memory: Memory) -> None:
        super().__init__(model, bus, memory)
        if _SPEAK in memory.owed:
            self._mask_speech()
        self._timeouts_checked = 0
        self.user_sets = FSUserSets(self)
        self.flat_field = FSFlatField(self)
        self.tables = {"ffc": WorkingTable(self)}

    @property
    def notes(self) -> TableNotes:
        return self.memory.note(TableNotes)

    async def load(self) -> None:
        await super().load()
        self.notes.first_seen(self.state)

    def trigger(self) -> Trigger:
        super().trigger()
        if self.state[_SPEAK]:
            raise WrongState("The camera sends no video at present. Set CommunicationMode to Normal.")
        sensor = SENSORS[self.model.name]
        period = sensor.line_us(0, self.state)
        if self.state[at.EXPOSURE_MODE] == at.FIXED_EXPOSURE:
            period = max(period, at.word(self.state, at.EXPOSURE) * sensor.step_us + 5)
        shortest = max(_SHORTEST_PULSE_US, round(self.state[at.CHATTERING] * sensor.clock_us, 4))
        pulses = self.state[at.LINES_PER_FRAME]
        return Trigger(width_us=10, shortest_us=shortest, pulses=pulses, shortest_period_us=period)

    def check_plan(self, plan: Plan, *, discard: bool) -> None:
        # While it uses the banks, the camera never loads a table by itself.
        uses_banks = self.state[at.FFC_STORE_MODE] and plan.target[at.FFC_STORE_MODE]
        if is_nine_bit(plan.target) != is_nine_bit(self.state) and not uses_banks:
            self.notes.check_saved("A change to or from output mode 11", discard=discard)

    def require_video(self) -> None:
        """For what needs lines from the sensor, or would put the borrowed CBh into flash."""
        if self.speech_borrowed or self.state[_SPEAK]:
            raise WrongState(
                "The camera takes no lines at present. Send pulses on CC1 or set TriggerMode to Off, "
                "and keep CommunicationMode at Normal."
            )

    @contextmanager
    def procedure(self) -> Iterator[None]:
        self._timeouts_checked = self.bus.link.trace.timeouts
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
        if self._timeouts_checked == self.bus.link.trace.timeouts:
            return
        seen = self.mirror.copy()
        await seen.refresh_all()
        self._timeouts_checked = self.bus.link.trace.timeouts
        if any(seen.state[register.address] != self.state[register.address] for register in self.model.settable):
            self.mirror.doubt_all()
            self.lost_its_settings()
            raise WrongState(
                "The camera fell silent and came back with other settings, as after a power cut, so the work was "
                "not finished. Check its settings and its FFC table, and do it again."
            )

    @property
    def may_fall_silent(self) -> bool:
        return self.state[at.SYNC] == at.EXTERNAL and not self.state[_SPEAK]

    @property
    def speech_borrowed(self) -> bool:
        return _SPEAK in self.memory.owed

    @classmethod
    def can_rouse(cls, request: Mapping[str, object]) -> bool:
        return str(request.get("TriggerMode")).casefold() == "off"

    @classmethod
    async def rouse(cls, link: Link, memory: Memory) -> bool:
        bus, owed_already = SentechBus(link), _SPEAK in memory.owed
        if await bus.answers():
            return False
        memory.owed[_SPEAK] = 0
        if not (speaks := await _tell_to_speak(bus)) and not owed_already:
            del memory.owed[_SPEAK]
        return speaks

    @classmethod
    async def lull(cls, link: Link, memory: Memory) -> None:
        with suppress(CameraOffline):
            await SentechBus(link).write_unproved(_SPEAK, 0)
        memory.owed.pop(_SPEAK, None)

    def was_roused(self) -> None:
        self._mask_speech()

    def lost_its_settings(self) -> None:
        super().lost_its_settings()
        self.notes.loaded(None, self.state)

    def check_notes(self) -> None:
        if self.notes.seen_with not in ({}, self._settings):
            self.lost_its_settings()

    @property
    def _settings(self) -> State:
        return {r.address: self.state[r.address] for r in self.model.settable if r.kept is None}

    @asynccontextmanager
    async def session(self) -> AsyncIterator[None]:
        owed_already = self.speech_borrowed
        try:
            if self.may_fall_silent:
                await self.regain_speech()
            async with super().session():
                yield
        except OtherCamera:
            # A silent camera has to be told to speak before it can say who it is.
            if self.speech_borrowed and not owed_already:
                await self.lull(self.bus.link, self.memory)
            raise
        finally:
            self.notes.seen_with = self._settings if self.notes.is_known else {}

    async def still_speaks(self) -> bool:
        if self.may_fall_silent and not self.speech_borrowed:
            was_silent, self.silent = self.silent, not (await self.bus.answers() or await self._second_chance())
            if was_silent and not self.silent:
                await self.mirror.refresh_all()
        return not self.silent

    async def _second_chance(self) -> bool:
        """One lost reply is not yet silence."""
        return not self.silent and await self.bus.answers()

    async def regain_speech(self) -> None:
        if self.bus.waits_while_busy:
            await self.bus.until_idle(self.bus.link.now(), when_silent=self._borrow_speech)
        elif not await self.bus.answers():
            self._mask_speech()
            if not await _tell_to_speak(self.bus):
                self.silent = False
                raise CameraOffline("The camera stays silent even when told to speak. Check its power and its cable.")
        if self.silent:
            # Anything may have happened while we could not look.
            self.silent = False
            await self.mirror.refresh_all()

    async def _borrow_speech(self) -> None:
        """Nothing tells a busy camera's silence from that for want of pulses, and a busy one ignores this."""
        self._mask_speech()
        await self.bus.write_unproved(_SPEAK, 1)

    async def repay(self) -> None:
        """Speech is given back last, as nothing can be read afterwards."""
        await super().repay()
        if self.speech_borrowed:
            await self._give_back_speech()

    async def write_raw(self, address: int, value: int, space: str = "") -> None:
        if not space and address in (at.SYNC, _SPEAK):
            self.raw_bus(address, space, value)
            self.mark_all_rewritten()
            await self._set(self.model.registers[address], value)
        elif not space and address in _COMMANDS:
            with self.procedure():
                await super().write_raw(address, value, space)
                if address == at.SETTINGS_COMMAND:
                    await self.regain_speech()
                else:
                    await self.bus.until_idle(self.bus.link.now())
        else:
            await super().write_raw(address, value, space)

    def raw_bus(self, address: int, space: str, value: int = 0) -> Bus:
        bus = super().raw_bus(address, space, value)
        return self.bus.eeprom() if space else bus

    async def _set(self, register: Register, value: int) -> None:
        if register.address == _SPEAK:
            self.mirror.masked.discard(_SPEAK)
            self.memory.owed.pop(_SPEAK, None)
            if not value:
                self._mask_speech()
                return
        elif register.address == at.SYNC and value == at.EXTERNAL and not (self.state[_SPEAK] or self.speech_borrowed):
            self._mask_speech()
            await self.bus.write(_SPEAK, 1)
        was_nine_bit = is_nine_bit(self.state)
        await super()._set(register, value)
        if is_nine_bit(self.state) != was_nine_bit and not self.state[at.FFC_STORE_MODE]:
            self.rewritten.add("ffc")
            self.notes.loaded(area_number("user", self.state), self.state)

    async def _reach(self, plan: Plan) -> None:
        await super()._reach(plan)
        if self.speech_borrowed:
            await self.repay()

    def _mask_speech(self) -> None:
        self.memory.owed[_SPEAK] = self.state[_SPEAK] = 0
        self.mirror.masked.add(_SPEAK)

    async def _give_back_speech(self) -> None:
        for _ in range(3):
            with suppress(CameraTimeout, CameraRefused):
                await self.bus.write(_SPEAK, 0)
            self.silent = self.may_fall_silent and not await self.bus.answers()
            if self.silent or not await self.bus.read(_SPEAK, 0):
                del self.memory.owed[_SPEAK]
                self.mirror.masked.discard(_SPEAK)
                return
        raise CameraRefused("The camera stays in its specific communication mode, so it sends no video.")


async def _tell_to_speak(bus: SentechBus) -> bool:
    for _ in range(3):
        await bus.write_unproved(_SPEAK, 1)
        if await bus.answers():
            return True
    return False
