"""Reaching an FS camera that has fallen silent in external sync, for want of pulses.

It is assumed still to take a write to CBh, where 1 forces its specific communication mode: it answers again, and sends
no video. So an operation that could meet that silence overrides CBh, and releases it at its end.
"""

from collections.abc import Mapping
from contextlib import suppress

from camlinkd.cameras.control.register_cache import RegisterCache
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraOffline, CameraRefused, CameraTimeout
from camlinkd.links.buses.sentech import SentechBus
from camlinkd.links.link import Link

_MODE = at.COMMUNICATION_MODE


class FSWakeUp:
    """The `WakeUp` for a camera that is silent before the service has connected to it."""

    def is_asked_by(self, request: Mapping[str, object]) -> bool:
        return str(request.get("TriggerMode")).casefold() == "off"

    async def force(self, link: Link, stored: StoredState) -> bool:
        bus, was_forced = SentechBus(link), _MODE in stored.overridden_registers
        if await bus.answers():
            return False
        self.note_forced(stored)
        if not (answers := await _force_mode(bus)) and not was_forced:
            del stored.overridden_registers[_MODE]
        return answers

    def note_forced(self, stored: StoredState) -> None:
        stored.overridden_registers[_MODE] = 0

    async def release(self, link: Link, stored: StoredState) -> None:
        with suppress(CameraOffline):
            await SentechBus(link).write_unproved(_MODE, 0)
        stored.overridden_registers.pop(_MODE, None)


class SyncRecovery:
    """Forces and releases the communication mode of a connected camera, for its `FSDriver`."""

    def __init__(self, bus: SentechBus, cache: RegisterCache, stored: StoredState) -> None:
        self.silent = False
        """True while the camera is known to be there but does not answer."""
        self._bus, self._cache, self._stored = bus, cache, stored
        if self.is_forced:
            self.note_forced()

    @property
    def may_fall_silent(self) -> bool:
        return self._cache.state[at.SYNC] == at.EXTERNAL and not self._cache.state[_MODE]

    @property
    def is_forced(self) -> bool:
        return _MODE in self._stored.overridden_registers

    @property
    def sends_video(self) -> bool:
        return not (self.is_forced or self._cache.state[_MODE])

    def note_forced(self) -> None:
        """Call it before CBh is written. The cache goes on showing the 0 that the register will get back."""
        self._stored.overridden_registers[_MODE] = self._cache.state[_MODE] = 0
        self._cache.masked.add(_MODE)

    def note_released(self) -> None:
        self._stored.overridden_registers.pop(_MODE, None)
        self._cache.masked.discard(_MODE)

    async def still_answers(self) -> bool:
        """Asked before each background read, so that an expected silence costs one timeout and is no fault."""
        if self.may_fall_silent and not self.is_forced:
            was_silent = self.silent
            # One lost reply is not yet silence.
            self.silent = not (await self._bus.answers() or (not was_silent and await self._bus.answers()))
            if was_silent and not self.silent:
                await self._cache.refresh_all()
        return not self.silent

    async def force_if_silent(self) -> None:
        if self._bus.waits_while_busy:
            await self._bus.until_idle(self._bus.link.now(), when_silent=self._force_blindly)
        elif not await self._bus.answers():
            self.note_forced()
            if not await _force_mode(self._bus):
                self.silent = False
                raise CameraOffline("The camera stays silent even when told to speak. Check its power and its cable.")
        if self.silent:
            # Anything may have happened while it could not be read.
            self.silent = False
            await self._cache.refresh_all()

    async def release(self) -> None:
        for _ in range(3):
            with suppress(CameraTimeout, CameraRefused):
                await self._bus.write(_MODE, 0)
            self.silent = self.may_fall_silent and not await self._bus.answers()
            if self.silent or not await self._bus.read(_MODE, 0):
                self.note_released()
                return
        raise CameraRefused("The camera stays in its specific communication mode, so it sends no video.")

    async def _force_blindly(self) -> None:
        """Nothing tells a busy camera's silence from that for want of pulses, and a busy one ignores this."""
        self.note_forced()
        await self._bus.write_unproved(_MODE, 1)


async def _force_mode(bus: SentechBus) -> bool:
    for _ in range(3):
        await bus.write_unproved(_MODE, 1)
        if await bus.answers():
            return True
    return False
