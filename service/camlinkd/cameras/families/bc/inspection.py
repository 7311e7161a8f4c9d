"""The assumptions about BC cameras that reading can test."""

import math
from collections.abc import AsyncIterator

from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.inspection import Verdict, judge, refusal_verdict, try_read
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.sensors import SENSORS
from camlinkd.cameras.families.bc.timing import COUNTS_PER_HERTZ, COUNTS_PER_SECOND, factor_x
from camlinkd.errors import CameraError

_MIRRORED = {0x76: 0x20_407C, 0x82: at.WIDTH, 0x84: at.HEIGHT, 0x87: at.PIXEL_SIZE, 0x91: at.TRIGGER_MODE}
_MIRRORED[0x89] = 0x21_F29C  # The manual gives these two different defaults.


async def inspect_bc(backend: RegisterBackend) -> AsyncIterator[Verdict]:
    state, gencp = backend.driver.state, backend.driver.bus.protocol == "gencp"
    yield await refusal_verdict(backend.driver.bus, 0x70_0000, "no register" if gencp else "refused")
    found = [f"0x{address:X}" for address in at.FORMAT_STATUS if address in state]
    yield judge(bool(found), "ApplyImageFormat is at one of two addresses", " and ".join(found) or "at neither")
    yield judge(backend.output_running, "AcquisitionCommand reads 8, unless it was stopped", str(state[at.ACQUISITION]))
    product = state[at.RATE] / COUNTS_PER_HERTZ * state[at.INTERVAL] / COUNTS_PER_SECOND
    yield judge(math.isclose(product, 1, rel_tol=1e-3), "Frame rate times interval is 1", f"{product:.5f}")
    subject = "The window counts output pixels"
    if factor_x(state) == 1:
        yield Verdict("untested", subject, "run this again with horizontal binning on")
    else:
        yield judge(
            state[at.WIDTH] * factor_x(state) <= SENSORS[backend.model.name].width, subject, str(state[at.WIDTH])
        )
    if gencp:
        subject = "GenCP carries blocks of words"
        try:
            await backend.driver.bus.read_words(at.LUT, 256)
            yield judge(
                backend.driver.bus.block_words > 1, subject, f"{4 * backend.driver.bus.block_words} bytes at a time"
            )
        except CameraError as error:
            yield judge(False, subject, error.detail)
    if not state.get(at.CURRENT_BAUD):
        for legacy, address in _MIRRORED.items():
            value = await try_read(backend.raw.bus_for(legacy, "legacy"), legacy)
            subject = f"Legacy 0x{legacy:X} mirrors {backend.model.registers[address].name}"
            yield judge(value == state[address], subject, f"{value} and {state[address]}")
