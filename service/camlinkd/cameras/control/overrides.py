"""Registers that hold another value only for the length of an operation."""

from camlinkd.cameras.control.register_cache import RegisterCache
from camlinkd.cameras.model.registers import State
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraBusy, CameraRefused


class Overrides:
    """The old values are in the `StoredState`, so they are put back even after a reconnection or a restart."""

    def __init__(self, cache: RegisterCache, stored: StoredState) -> None:
        self._cache, self._stored = cache, stored

    async def write(self, values: State, *, always: bool = False) -> None:
        """Write these in order, temporarily. With `always`, even one that seems to hold its value is written."""
        for address, value in values.items():
            if always or self._cache.state[address] != value:
                self._stored.overridden_registers.setdefault(address, self._cache.state[address])
                await self._cache.write(self._cache.model.registers[address], value)

    def keep(self, *addresses: int) -> None:
        """Let these stay as they are when the operation ends."""
        for address in addresses:
            if self._stored.overridden_registers.pop(address, None) is not None and self._stored.intent:
                self._stored.intent.target[address] = self._cache.state[address]

    async def restore(self) -> None:
        """Put the old values back, the latest first. What cannot be put back now is tried again later."""
        cache, overridden = self._cache, self._stored.overridden_registers
        for address, value in reversed(list(overridden.items())):
            if address in cache.masked:
                continue  # The family that masked it restores it.
            if cache.state[address] != value or address in cache.invalid:
                try:
                    await self._write_back(address, value)
                except CameraRefused as error:
                    if not isinstance(error, CameraBusy):
                        # Asking for ever would keep the camera offline.
                        del overridden[address]
                    raise
            del overridden[address]
        await cache.reread_invalid()

    async def _write_back(self, address: int, value: int) -> None:
        register = self._cache.model.registers[address]
        try:
            await self._cache.write(register, value)
        except CameraRefused:
            await self._cache.write(register, value)
