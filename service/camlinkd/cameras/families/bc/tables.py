"""The tables of a BC camera."""

from collections.abc import Sequence
from dataclasses import dataclass

from camlinkd.cameras.capabilities import Supervisor, Table
from camlinkd.cameras.control.words import read_all, written
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.driver import BCDriver
from camlinkd.cameras.families.bc.notes import LutNotes, SetNotes
from camlinkd.cameras.families.bc.sensors import SENSORS
from camlinkd.cameras.families.bc.user_memory import UserMemory
from camlinkd.formats.tables import Column, Row, Shape
from camlinkd.links.buses.base import Bus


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

    def __init__(self, driver: BCDriver, name: str, shape: Shape, address: int, length_at: int | None = None) -> None:
        self.shape = shape
        self._name = name
        self._driver = driver
        self._words = _Registers(driver.bus, address)
        self._length_at = length_at

    async def read(self, supervisor: Supervisor) -> list[Row]:
        width = len(self.shape.columns)
        words = await read_all(self._words, width * self.length, supervisor)
        return [tuple(words[first : first + width]) for first in range(0, len(words), width)]

    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        self._driver.rewritten.add(self._name)
        async with written(self._words, [value for row in rows for value in row], supervisor):
            if self._length_at is not None:
                await self._driver.overrides.write({self._length_at: len(rows)})
                self._driver.overrides.keep(self._length_at)
        if not self.switch:
            self._driver.stored.note(SetNotes).unsaved.add(self._name)
        return True

    @property
    def length(self) -> int:
        if self._length_at is None:
            return self.shape.most
        return min(self._driver.state[self._length_at], self.shape.most)


class _Sequence(_RegisterTable):
    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        notes, numbers = self._driver.stored.note(SetNotes), tuple(number for (number,) in rows)
        if self._driver.state[at.SEQUENCER]:
            notes.check_sequence(numbers, self._driver.state)
        await super().write(rows, supervisor)
        notes.sequence = numbers + notes.sequence[len(numbers) :]
        return True


class Lut(_RegisterTable):
    """A power cut leaves it all zeros, which with `LUTEnable` on is a black picture."""

    switch = "LUTEnable"
    was_lost: bool | None = None
    """What `is_lost` last found; None once that may have changed."""

    def __init__(self, driver: BCDriver) -> None:
        super().__init__(driver, "lut", Shape((Column("value", 0, 4095),), 4096, 4096, "index"), at.LUT)

    @property
    def remembered(self) -> list[Row] | None:
        return [(value,) for value in self._notes.values] or None

    async def is_lost(self) -> bool:
        values = self._notes.values
        if values and not any(values):
            return False
        # The brightest entry of the known table settles it with one read. The rest are for another program's table.
        for index in (*([values.index(max(values))] if values else ()), *range(self.shape.most - 1, -1, -273)):
            if await self._words.read(index, 1, [values[index] if values else 0]) != [0]:
                return False
        return True

    async def read(self, supervisor: Supervisor) -> list[Row]:
        rows = await super().read(supervisor)
        if any(values := tuple(value for (value,) in rows)) and not self._is_in_doubt:
            self._notes.values, self.was_lost = values, None
        return rows

    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        self.was_lost = None
        await super().write(rows, supervisor)
        self._notes.values = tuple(value for (value,) in rows)
        return True

    @property
    def _notes(self) -> LutNotes:
        return self._driver.stored.note(LutNotes)

    @property
    def _is_in_doubt(self) -> bool:
        return any("lut" in warning.subjects for warning in self._driver.stored.warnings)


def bc_tables(driver: BCDriver, lut: Lut) -> dict[str, Table]:
    sensor = SENSORS[driver.model.name]
    defects = Shape((Column("x", 0, sensor.width - 1), Column("y", 0, sensor.height - 1)), 0, 256)
    sequence = Shape((Column("set", 1, 15),), 1, 16, "index")
    return {
        "lut": lut,
        "defect_pixels": _RegisterTable(driver, "defect_pixels", defects, at.DEFECTS, at.DEFECT_COUNT),
        "sequencer": _Sequence(driver, "sequencer", sequence, at.SEQUENCE, at.SEQUENCE_LENGTH),
        "user_data": UserMemory(driver),
    }
