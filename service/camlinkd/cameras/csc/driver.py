"""What a CSC camera needs around its writes."""

from dataclasses import replace

from camlinkd.cameras.csc.core import PULSE_WIDTH_MODE, RANDOM_TRIGGER, RATE, ROWS, SHUTTER_MODE
from camlinkd.cameras.csc.cscx30bc3 import ALL_LINES, FIRST_LINE, LINES, PARTIAL, UPDATE
from camlinkd.cameras.csc.shutter import seconds
from camlinkd.cameras.csc.user_sets import CSCUserSets
from camlinkd.cameras.driver import Driver, Memory
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.procedures import Trigger
from camlinkd.cameras.registers import Register
from camlinkd.errors import CameraRefused
from camlinkd.links.bus import Bus

_ONE_LINE_US = 43.1


class CSCXDriver(Driver):
    def __init__(self, model: Model, bus: Bus, memory: Memory) -> None:
        super().__init__(model, bus, memory)
        self.user_sets = CSCUserSets(self)
        self._scan_touched = False

    def trigger(self) -> Trigger:
        trigger = super().trigger()
        if self.state[SHUTTER_MODE] == RANDOM_TRIGGER and self.state[PULSE_WIDTH_MODE]:
            return replace(trigger, width_us=1e6 * float(seconds(self.state)), shortest_us=_ONE_LINE_US)
        return trigger

    async def update_scan(self) -> None:
        self.mirror.suspect.update((RATE, ROWS))
        await self.repeatable_command(UPDATE, 1)
        await self.mirror.settle()
        if self.state[ROWS] != self.lines_wanted:
            raise CameraRefused(f"The camera scans {self.state[ROWS]} lines after an update to {self.lines_wanted}.")

    @property
    def lines_wanted(self) -> int:
        return self.state[LINES] if self.state[PARTIAL] else ALL_LINES

    async def _set(self, register: Register, value: int) -> None:
        self._scan_touched |= register.address in (PARTIAL, FIRST_LINE, LINES)
        await super()._set(register, value)

    async def _reach(self, plan: Plan) -> None:
        await super()._reach(plan)
        if (self._scan_touched and self.state[PARTIAL]) or self.state[ROWS] != plan.target[ROWS]:
            await self.update_scan()
        self._scan_touched = False
