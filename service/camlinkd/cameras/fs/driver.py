"""What an FS camera needs around its writes.

In external sync with no pulses, the camera may stop answering. It is assumed still to take a write to CBh, where 1
brings speech back and stops the video. So an operation that could meet that silence borrows CBh, and gives it back.
"""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress

from camlinkd.cameras.driver import Driver, Memory
from camlinkd.cameras.fs import addresses as at
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.registers import Register
from camlinkd.errors import CameraOffline, CameraRefused, CameraTimeout
from camlinkd.links.bus import Bus
from camlinkd.links.link import Link
from camlinkd.links.sentech_bus import SentechBus

_SPEAK = at.SPEAK_WITHOUT_SYNC


class FSDriver(Driver):
    bus: SentechBus

    def __init__(self, model: Model, bus: Bus, memory: Memory) -> None:
        super().__init__(model, bus, memory)
        if _SPEAK in memory.owed:
            self._mask_speech()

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
    async def rouse(cls, link: Link, memory: Memory) -> None:
        bus = SentechBus(link)
        if not await bus.answers():
            await bus.write_unproved(_SPEAK, 1)
            if await bus.answers():
                memory.owed[_SPEAK] = 0

    @asynccontextmanager
    async def session(self) -> AsyncIterator[None]:
        if self.may_fall_silent:
            await self.regain_speech()
        async with super().session():
            yield

    async def regain_speech(self) -> None:
        if not await self.bus.answers():
            await self.bus.write_unproved(_SPEAK, 1)
            if not await self.bus.answers():
                self.silent = False
                raise CameraOffline("The camera stays silent even when told to speak. Check its power and its cable.")
            self._mask_speech()
        if self.silent:
            # Anything may have happened while we could not look.
            self.silent = False
            await self.check_identity()
            await self.mirror.refresh_all()

    async def repay(self) -> None:
        """Speech is given back last, as nothing can be read afterwards."""
        borrowed = self.memory.owed.pop(_SPEAK, None) is not None
        try:
            await super().repay()
        finally:
            if borrowed:
                self.memory.owed[_SPEAK] = 0
        if borrowed:
            await self._give_back_speech()

    async def write_raw(self, address: int, value: int, space: str = "") -> None:
        if not space and address in (at.SYNC, _SPEAK):
            self.raw_bus(address, space, value)
            await self._set(self.model.registers[address], value)
        else:
            await super().write_raw(address, value, space)
            if not space and address == at.SETTINGS_COMMAND:
                await self.regain_speech()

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
        await super()._set(register, value)

    async def _reach(self, plan: Plan) -> None:
        await super()._reach(plan)
        if self.speech_borrowed:
            await self.repay()

    def _mask_speech(self) -> None:
        self.memory.owed[_SPEAK] = self.state[_SPEAK] = 0
        self.mirror.masked.add(_SPEAK)

    async def _give_back_speech(self) -> None:
        for _ in range(3):
            with suppress(CameraTimeout):
                await self.bus.write(_SPEAK, 0)
            self.silent = self.may_fall_silent and not await self.bus.answers()
            if self.silent or not await self.bus.read(_SPEAK, 0):
                del self.memory.owed[_SPEAK]
                self.mirror.masked.discard(_SPEAK)
                return
        raise CameraRefused("The camera stays in its specific communication mode, so it sends no video.")
