"""The assumptions about FS cameras that reading can test."""

from collections.abc import AsyncIterator

from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.inspection import Verdict, judge, refusal_verdict
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs.sensors import SENSORS


async def inspect_fs(backend: RegisterBackend) -> AsyncIterator[Verdict]:
    state, pixels = backend.driver.state, SENSORS[backend.model.name].pixels
    yield await refusal_verdict(backend.driver.bus, 0x01, "command is unknown")
    yield judge(not state[at.BUSY], "BUSY reads 0 at rest", str(state[at.BUSY]))
    subject = "The AOI width is in pixels, low byte first"
    width = at.word(state, at.AOI_WIDTH)
    if width == pixels:
        yield judge(True, subject, f"it is the sensor's {pixels}")
    else:
        yield Verdict("untested", subject, f"it reads {width}; at the factory's settings it should be {pixels}")
