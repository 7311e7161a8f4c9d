"""The tables of a BC camera."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from camlinkd.cameras.bc import addresses as at
from camlinkd.cameras.bc.sensors import SENSORS
from camlinkd.cameras.bc.user_sets import SetNotes
from camlinkd.cameras.driver import FLASH_SECONDS
from camlinkd.cameras.procedures import Supervisor, Table
from camlinkd.cameras.words import read_all, written
from camlinkd.errors import CameraRefused, CameraTimeout
from camlinkd.formats.tables import Column, Row, Shape
from camlinkd.links.bus import Bus

if TYPE_CHECKING:
    from camlinkd.cameras.bc.driver import BCDriver

_USER_ADDRESS, _USER_DATA, _USER_LENGTH = 0xD8, 0xDA, 0xDC
_USER_WORDS = 16


@dataclass
class _Registers:
    bus: Bus
    address: int

    @property
    def block(self) -> int:
        return self.bus.block_words

    async def read(self, first: int, count: int, expect: Sequence[int] | None = None) -> list[int]:
        return await self.bus.read_words(self.address + 4 * first, count, expect)

    async def write(self, first: int, words: Sequence[int]) -> None:
        await self.bus.write_words(self.address + 4 * first, words)


class _RegisterTable(Table):
    """Rows of words in a row. Where their number varies, another register holds it."""

    def __init__(self, driver: "BCDriver", shape: Shape, address: int, length_at: int | None = None) -> None:
        self.shape = shape
        self._driver = driver
        self._words = _Registers(driver.bus, address)
        self._length_at = length_at

    async def read(self, supervisor: Supervisor) -> list[Row]:
        width = len(self.shape.columns)
        words = await read_all(self._words, width * self._length, supervisor)
        return [tuple(words[first : first + width]) for first in range(0, len(words), width)]

    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        async with written(self._words, [value for row in rows for value in row], supervisor):
            if self._length_at is not None:
                await self._driver.borrow({self._length_at: len(rows)})
                self._driver.keep(self._length_at)
        return True

    @property
    def _length(self) -> int:
        if self._length_at is None:
            return self.shape.most
        return min(self._driver.state[self._length_at], self.shape.most)


class _Sequence(_RegisterTable):
    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        notes, numbers = self._driver.memory.note(SetNotes), tuple(number for (number,) in rows)
        if self._driver.state[at.SEQUENCER]:
            notes.check_one_window(numbers, self._driver.state)
        await super().write(rows, supervisor)
        notes.sequence = numbers
        return True


@dataclass
class _UserWords:
    """The manual has 64 bytes but 16 addresses. They are assumed to be 16 words, the first byte highest."""

    bus: Bus
    block = 1

    async def read(self, first: int, count: int, expect: Sequence[int] | None = None) -> list[int]:
        await self.select(_USER_ADDRESS, first)
        return [await self.bus.read(_USER_DATA, expect[0] if expect else None)]

    async def write(self, first: int, words: Sequence[int]) -> None:
        await self.select(_USER_ADDRESS, first)
        await self.bus.write(_USER_DATA, words[0], FLASH_SECONDS)

    async def select(self, address: int, value: int) -> None:
        for _ in range(3):
            if await self.bus.read(address, value) == value:
                return
            try:
                await self.bus.write(address, value)
            except CameraTimeout:
                continue
        raise CameraRefused(f"The camera does not take {value} in its user memory's register 0x{address:X}.")


class _UserData(Table):
    shape = Shape((Column("byte", 0, 255),), 4 * _USER_WORDS, 4 * _USER_WORDS, "index")

    def __init__(self, driver: "BCDriver") -> None:
        self._driver = driver

    async def read(self, supervisor: Supervisor) -> list[Row]:
        words = await read_all(await self._words(), _USER_WORDS, supervisor)
        return [(byte,) for byte in struct.pack(f">{_USER_WORDS}I", *words)]

    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        words = struct.unpack(f">{_USER_WORDS}I", bytes(byte for (byte,) in rows))
        async with written(await self._words(), words, supervisor):
            return True

    async def _words(self) -> _UserWords:
        words = _UserWords(self._driver.legacy_bus())
        await words.select(_USER_LENGTH, 4)
        return words


def bc_tables(driver: "BCDriver") -> dict[str, Table]:
    sensor = SENSORS[driver.model.name]
    lut = Shape((Column("value", 0, 4095),), 4096, 4096, "index")
    defects = Shape((Column("x", 0, sensor.width - 1), Column("y", 0, sensor.height - 1)), 0, 256)
    sequence = Shape((Column("set", 1, 15),), 1, 16, "index")
    return {
        "lut": _RegisterTable(driver, lut, at.LUT),
        "defect_pixels": _RegisterTable(driver, defects, at.DEFECTS, at.DEFECT_COUNT),
        "sequencer": _Sequence(driver, sequence, at.SEQUENCE, at.SEQUENCE_LENGTH),
        "user_data": _UserData(driver),
    }
