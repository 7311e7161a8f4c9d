"""What a CSC camera needs around its writes."""

from dataclasses import dataclass, replace

from camlinkd.cameras.csc.core import PULSE_WIDTH_MODE, RANDOM_TRIGGER, RATE, ROWS, SHUTTER_MODE
from camlinkd.cameras.csc.cscx30bc3 import ALL_LINES, FIRST_LINE, LINES, PARTIAL, UPDATE
from camlinkd.cameras.csc.shutter import seconds
from camlinkd.cameras.csc.user_sets import CSCUserSets
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.memory import Memory, Note
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.procedures import Trigger
from camlinkd.cameras.registers import Register
from camlinkd.errors import CameraBusy, CameraRefused
from camlinkd.links.bus import Bus

_ONE_LINE_US = 43.1


@dataclass
class _Scan(Note):
    stored_as = "csc_scan"

    staged: bool = False
    """The scan's registers have been written, but not yet put into effect. Nothing in the camera shows that."""


class CSCXDriver(Driver):
    def __init__(self, model: Model, bus: Bus, memory: Memory) -> None:
        super().__init__(model, bus, memory)
        self.user_sets = CSCUserSets(self)

    @property
    def owes(self) -> bool:
        return super().owes or self.memory.note(_Scan).staged

    async def repay(self) -> None:
        await super().repay()
        await self._finish_scan()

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
        self.memory.note(_Scan).staged |= register.address in (PARTIAL, FIRST_LINE, LINES)
        await super()._set(register, value)

    async def _reach(self, plan: Plan) -> None:
        await super()._reach(plan)
        await self._finish_scan(rows=plan.target[ROWS])

    async def _finish_scan(self, rows: int | None = None) -> None:
        scan = self.memory.note(_Scan)
        if (scan.staged and self.state[PARTIAL]) or rows not in (None, self.state[ROWS]):
            try:
                await self.update_scan()
            except CameraRefused as error:
                # An undo stages it again. Asking for ever would keep the camera offline.
                scan.staged = isinstance(error, CameraBusy)
                raise
        scan.staged = False
