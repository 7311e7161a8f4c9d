"""The working FFC table: written through the manual modes, and read as pictures through the grabber.

Coefficients are taken to be opaque 16-bit numbers, which FFC mode 2 shows as two 8-bit pictures.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from camlinkd.cameras.capabilities import Coefficients, Supervisor, Table
from camlinkd.cameras.control.words import undone_by
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs import features as mode
from camlinkd.cameras.families.fs.driver import FSDriver
from camlinkd.cameras.families.fs.notes import PARTS
from camlinkd.cameras.families.fs.sensors import SENSORS
from camlinkd.errors import CameraOffline, CameraRefused, InvalidValue, WrongState
from camlinkd.formats.tables import Column, Row, Shape
from camlinkd.links.buses.base import RESPONSE_SECONDS

_SELECT = {"gain": 1, "offset": 2}
_SET = 1 << 4
_LARGEST = 0xFFFF


class WorkingTable(Table):
    """The gain and the offset of each pixel that the camera corrects with at present."""

    def __init__(self, driver: FSDriver) -> None:
        self._driver = driver
        self._sensor = SENSORS[driver.model.name]
        self._pixels = self._sensor.pixels
        self.shape = Shape(tuple(Column(part, 0, _LARGEST) for part in PARTS), self._pixels, self._pixels, "pixel")

    async def read(self, supervisor: Supervisor) -> list[Row]:
        self._driver.require_video()
        if not supervisor.can_grab:
            raise WrongState("The camera tells its table only as a picture. That needs a grabber.")
        table = await self._read_coefficients(PARTS, supervisor)
        return list(zip(*table.values(), strict=True))

    async def write(self, rows: Sequence[Row], supervisor: Supervisor) -> bool:
        columns = zip(PARTS, zip(*rows, strict=True), strict=True)
        return await self.edit({part: dict(enumerate(values)) for part, values in columns}, supervisor)

    async def edit(self, coefficients: Coefficients, supervisor: Supervisor) -> bool:
        self._check(coefficients)
        driver, notes = self._driver, self._driver.notes
        can_grab = supervisor.can_grab and driver.sync.sends_video
        old = await self._read_coefficients(coefficients, supervisor) if can_grab else {}
        held: dict[str, list[int | None]] = {part: list(old.get(part, [None] * self._pixels)) for part in coefficients}
        was = notes.unsaved, notes.last, notes.area

        async def undo() -> None:
            if not can_grab:
                raise CameraOffline("Without a picture, the old table is not known.")
            await self._send({part: dict(enumerate(values)) for part, values in old.items()}, held, None)
            notes.unsaved, notes.last, notes.area = was

        supervisor.hide_frames()
        async with undone_by(undo):
            await self._send(coefficients, held, supervisor)
            if can_grab:
                held.update(
                    {part: list(values) for part, values in (await self._read_coefficients(held, supervisor)).items()}
                )
                _verify(coefficients, held)
        for part, values in coefficients.items():
            if len(values) == self._pixels:
                notes.renewed(part, driver.state)
        return can_grab

    def _check(self, coefficients: Coefficients) -> None:
        for part, values in coefficients.items():
            for pixel, value in values.items():
                if not (0 <= pixel < self._pixels and 0 <= value <= _LARGEST):
                    raise InvalidValue(
                        f"Pixels go from 0 to {self._pixels - 1}, and each {part} from 0 to {_LARGEST}; "
                        f"the entry for pixel {pixel} does not."
                    )

    async def _send(
        self, coefficients: Coefficients, held: Mapping[str, list[int | None]], supervisor: Supervisor | None
    ) -> None:
        """Write what differs from `held`, and keep `held` true: None there is a coefficient in doubt."""
        for number, (part, wanted) in enumerate(coefficients.items()):
            known = held[part]
            if len(wanted) == self._pixels:
                commonest, count = Counter(wanted.values()).most_common(1)[0]
                if self._pixels - count + 1 < sum(known[pixel] != value for pixel, value in wanted.items()):
                    if supervisor:
                        supervisor.step(number / len(coefficients), f"writing the {part}s")
                    known[:] = [None] * self._pixels
                    await self._set(part, None, commonest)
                    known[:] = [commonest] * self._pixels
            differing = [(pixel, value) for pixel, value in sorted(wanted.items()) if known[pixel] != value]
            for done, (pixel, value) in enumerate(differing):
                if supervisor:
                    supervisor.step((number + done / len(differing)) / len(coefficients), f"writing the {part}s")
                known[pixel] = None
                await self._set(part, pixel, value)
                known[pixel] = value
            if differing:
                await self._driver.wait_until_idle()

    async def _set(self, part: str, pixel: int | None, value: int) -> None:
        driver = self._driver
        await driver.cache.reread_invalid()
        await driver.overrides.write({at.FFC_MODE: mode.FFC_ALL_PIXELS if pixel is None else mode.FFC_ONE_PIXEL})
        await driver.overrides.write({at.FFC_SELECT: _SELECT[part]})
        if pixel is not None:
            await driver.overrides.write(at.split(at.FFC_PIXEL, pixel))
        await driver.overrides.write(at.split(at.FFC_DATA, value))
        driver.notes.edited()
        driver.rewritten.add("ffc")
        if pixel is None:
            await driver.repeatable_command(at.FFC_COMMAND, _SET)
            await driver.wait_until_idle()
        else:
            # There are thousands of these, so a lost acknowledgement must cost little.
            await driver.repeatable_command(at.FFC_COMMAND, _SET, RESPONSE_SECONDS)

    async def _read_coefficients(self, parts: Iterable[str], supervisor: Supervisor) -> dict[str, list[int]]:
        supervisor.hide_frames()
        # Whatever could crop or alter the picture of the table.
        plain = {"PixelFormat": "Mono8", "TestPattern": "Off", "Gain": 0, "OffsetX": 0, "Width": self._pixels}
        await self._driver.override_features(plain)
        await self._driver.overrides.write({at.FFC_MODE: mode.FFC_COEFFICIENTS})
        table = {}
        for part in list(parts):
            await self._driver.overrides.write({at.FFC_SELECT: _SELECT[part]})
            high, low = [await self._picture_of_byte(byte, supervisor) for byte in (0, 1)]
            table[part] = [upper << 8 | lower for upper, lower in zip(high, low, strict=True)]
        return table

    async def _picture_of_byte(self, byte: int, supervisor: Supervisor) -> list[int]:
        await self._driver.overrides.write({at.FFC_BYTE: byte})
        for _ in range(3):
            lines = await supervisor.grab()
            if (lines[0] == lines[-1]).all() and (lines[0] == lines[len(lines) // 2]).all():
                return [int(value) for value in lines[0]]
        raise CameraRefused("The camera's picture of its table differs from line to line. Check the grabber's set-up.")


def _verify(wanted: Coefficients, held: Mapping[str, Sequence[int | None]]) -> None:
    for part, values in wanted.items():
        for pixel, value in values.items():
            if held[part][pixel] != value:
                raise CameraRefused(
                    f"The camera shows {held[part][pixel]} as the {part} of pixel {pixel}, not {value}."
                )
