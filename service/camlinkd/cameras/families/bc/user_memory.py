"""The user memory of a BC camera, which only the legacy protocol reaches.

The manual has 64 bytes but 16 addresses. They are assumed to be 16 words, the first byte highest.
"""

import struct
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from camlinkd.cameras.capabilities import Supervisor, Table
from camlinkd.cameras.control.driver import FLASH_SECONDS
from camlinkd.cameras.control.words import read_all, written
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.driver import BCDriver
from camlinkd.errors import CameraError, CameraRefused, CameraTimeout, WrongState
from camlinkd.formats.tables import Column, Row, Shape
from camlinkd.links.buses.base import Bus

_WORDS = 16
_WORD_BYTES = 4
"""Also the most that the eight digits of a legacy message hold."""
_LAYOUT = struct.Struct(f">{_WORDS}I")


async def check_access_length(bus: Bus) -> None:
    """For raw access to the data register, whose length is 16 bytes at power-up."""
    if (length := await bus.read(at.USER_LENGTH)) > _WORD_BYTES:
        raise WrongState(
            f"The user memory is set to move {length} bytes at a time, and a legacy message holds {_WORD_BYTES}. "
            f"Write 1 or 4 to legacy register 0x{at.USER_LENGTH:X} first, or use the user-data table."
        )


@dataclass
class _Words:
    bus: Bus
    block = 1

    async def read(self, first: int, count: int, expect: Sequence[int] | None = None) -> list[int]:
        await self.select(first)
        return [await self.bus.read(at.USER_DATA, expect[0] if expect else None)]

    async def write(self, first: int, words: Sequence[int]) -> None:
        await self.select(first)
        await self.bus.write(at.USER_DATA, words[0], FLASH_SECONDS)

    async def select(self, index: int, length: int = _WORD_BYTES) -> None:
        # The length too, every time: after a power cut it is 16, and a write would reach three more words.
        await self._put(at.USER_LENGTH, length)
        await self._put(at.USER_ADDRESS, index)

    async def _put(self, address: int, value: int) -> None:
        for _ in range(3):
            if await self.bus.read(address, value) == value:
                return
            with suppress(CameraTimeout):
                await self.bus.write(address, value)
        raise CameraRefused(f"The camera does not take {value} in its user memory's register 0x{address:X}.")


class UserMemory(Table):
    """The 64 bytes as a table. A write goes to flash."""

    shape = Shape((Column("byte", 0, 255),), _LAYOUT.size, _LAYOUT.size, "index")

    def __init__(self, driver: BCDriver) -> None:
        self._driver = driver

    async def read(self, supervisor: Supervisor) -> list[Row]:
        async with self._words() as words:
            return [(byte,) for byte in _LAYOUT.pack(*await read_all(words, _WORDS, supervisor))]

    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        wanted = _LAYOUT.unpack(bytes(byte for (byte,) in rows))
        self._driver.rewritten.add("user_data")
        async with self._words() as words, written(words, wanted, supervisor):
            # Should the addresses count bytes after all, each word reads back well and is then spoilt by the next.
            for index, word in enumerate(wanted):
                if await words.read(index, 1, [word]) != [word]:
                    raise CameraRefused(
                        f"Word {index} of the user memory changed when others were written, so this camera's memory "
                        f"is not {_WORDS} separate words. Use legacy registers 0xD8 to 0xDC directly."
                    )
        return True

    @asynccontextmanager
    async def _words(self) -> AsyncIterator[_Words]:
        """Address and length are put back afterwards, since raw access and other programs count on them."""
        words = _Words(self._driver.legacy_bus())
        index, length = await words.bus.read(at.USER_ADDRESS, 0), await words.bus.read(at.USER_LENGTH, 16)
        try:
            yield words
        finally:
            with suppress(CameraError):
                await words.select(index, length)
