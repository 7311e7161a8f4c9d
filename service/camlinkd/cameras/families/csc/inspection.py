"""The assumptions about CSC cameras that reading can test."""

from collections.abc import AsyncIterator

from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.inspection import Verdict, judge, refusal_verdict
from camlinkd.cameras.families.csc.core import RATE, ROWS
from camlinkd.cameras.families.csc.cscx30bc3 import ALL_LINES, LINES, PARTIAL, readout_rate


async def inspect_csc(backend: RegisterBackend) -> AsyncIterator[Verdict]:
    state = backend.driver.state
    yield await refusal_verdict(backend.driver.bus, 0x68, "reserved")
    if backend.model.generic:
        geometry = backend.model.geometry(state)
        yield judge(geometry is not None, "0x82 and 0x84 tell the picture's size", str(geometry or "they do not"))
        return
    lines = state[LINES] if state[PARTIAL] else ALL_LINES
    yield judge(state[ROWS] == lines, "The scan in effect is the one that is set", f"{state[ROWS]} and {lines} lines")
    rate = readout_rate(state)
    yield judge(abs(state[RATE] - rate) < 1, f"The frame rate is the formula's {rate:.2f}", str(state[RATE]))
