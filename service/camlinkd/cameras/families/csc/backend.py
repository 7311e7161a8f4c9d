"""The CSC family: one fully known model, and the features that all others share."""

from collections.abc import AsyncIterator
from dataclasses import replace

from camlinkd.cameras.capabilities import Trigger
from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.driver import Driver
from camlinkd.cameras.control.family import LEGACY, Family
from camlinkd.cameras.control.inspection import Verdict, judge, refusal_verdict
from camlinkd.cameras.families.csc.core import PULSE_WIDTH_MODE, RANDOM_TRIGGER, RATE, ROWS, SHUTTER_MODE, generic_model
from camlinkd.cameras.families.csc.cscx30bc3 import ALL_LINES, CSCX30BC3, LINES, PARTIAL, readout_rate
from camlinkd.cameras.families.csc.driver import CSCUserSets, CSCXDriver
from camlinkd.cameras.families.csc.shutter import seconds
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.stored_state import StoredState
from camlinkd.links.buses.base import Bus

_ONE_LINE_US = 43.1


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


class CSCXBackend(RegisterBackend):
    """A CSCX30BC3, with its one user set."""

    def __init__(self, model: Model, bus: Bus, stored: StoredState) -> None:
        super().__init__(driver := CSCXDriver(model, bus, stored))
        self.user_sets = CSCUserSets(driver)

    def trigger(self) -> Trigger:
        trigger, state = super().trigger(), self.driver.state
        if state[SHUTTER_MODE] == RANDOM_TRIGGER and state[PULSE_WIDTH_MODE]:
            return replace(trigger, width_us=1e6 * float(seconds(state)), shortest_us=_ONE_LINE_US)
        return trigger


def _model(name: str, protocol: str) -> Model | None:
    return CSCX30BC3 if name == CSCX30BC3.name else generic_model(name) if name.startswith("CSC") else None


def _backend(model: Model, bus: Bus, stored: StoredState) -> RegisterBackend:
    return RegisterBackend(Driver(model, bus, stored)) if model.generic else CSCXBackend(model, bus, stored)


FAMILY = Family(names=[CSCX30BC3.name], model=_model, protocols=(LEGACY,), backend=_backend, inspection=inspect_csc)
