"""The tables of a BC camera."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from camlinkd.cameras.bc import addresses as at
from camlinkd.cameras.bc.sensors import SENSORS
from camlinkd.cameras.bc.user_memory import UserMemory
from camlinkd.cameras.bc.user_sets import SetNotes
from camlinkd.cameras.procedures import Supervisor, Table
from camlinkd.cameras.words import read_all, written
from camlinkd.formats.tables import Column, Row, Shape
from camlinkd.links.bus import Bus

if TYPE_CHECKING:
    from camlinkd.cameras.bc.driver import BCDriver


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
            notes.check_sequence(numbers, self._driver.state)
        await super().write(rows, supervisor)
        notes.sequence = numbers + notes.sequence[len(numbers) :]
        return True


def bc_tables(driver: "BCDriver") -> dict[str, Table]:
    sensor = SENSORS[driver.model.name]
    lut = Shape((Column("value", 0, 4095),), 4096, 4096, "index")
    defects = Shape((Column("x", 0, sensor.width - 1), Column("y", 0, sensor.height - 1)), 0, 256)
    sequence = Shape((Column("set", 1, 15),), 1, 16, "index")
    return {
        "lut": _RegisterTable(driver, lut, at.LUT),
        "defect_pixels": _RegisterTable(driver, defects, at.DEFECTS, at.DEFECT_COUNT),
        "sequencer": _Sequence(driver, sequence, at.SEQUENCE, at.SEQUENCE_LENGTH),
        "user_data": UserMemory(driver.legacy_bus),
    }
