"""The assumptions about CSC cameras that reading can test."""

from collections.abc import AsyncIterator

from camlinkd.cameras.csc.core import RATE, ROWS
from camlinkd.cameras.csc.cscx30bc3 import ALL_LINES, LINES, PARTIAL, readout_rate
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.inspection import Verdict, judge, refusal_verdict


async def inspect_csc(driver: Driver) -> AsyncIterator[Verdict]:
    state = driver.state
    yield await refusal_verdict(driver.bus, 0x68, "reserved")
    if driver.model.generic:
        geometry = driver.model.geometry(state)
        yield judge(geometry is not None, "0x82 and 0x84 tell the picture's size", str(geometry or "they do not"))
        return
    lines = state[LINES] if state[PARTIAL] else ALL_LINES
    yield judge(state[ROWS] == lines, "The scan in effect is the one that is set", f"{state[ROWS]} and {lines} lines")
    rate = readout_rate(state)
    yield judge(abs(state[RATE] - rate) < 1, f"The frame rate is the formula's {rate:.2f}", str(state[RATE]))
