"""What a CSCX30BC3 needs around its writes."""

from camlinkd.cameras.csc.core import RATE, ROWS
from camlinkd.cameras.csc.cscx30bc3 import ALL_LINES, FIRST_LINE, LINES, PARTIAL, UPDATE
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.registers import Register
from camlinkd.errors import CameraRefused, CameraTimeout


class CSCXDriver(Driver):
    _scan_touched = False

    async def _set(self, register: Register, value: int) -> None:
        self._scan_touched |= register.address in (PARTIAL, FIRST_LINE, LINES)
        await super()._set(register, value)

    async def _reach(self, plan: Plan) -> None:
        await super()._reach(plan)
        if (self._scan_touched and self.state[PARTIAL]) or self.state[ROWS] != plan.target[ROWS]:
            await self._update_scan()
        self._scan_touched = False

    async def _update_scan(self) -> None:
        """The update only copies registers, so unlike other commands it is safe to repeat."""
        self.mirror.suspect.update((RATE, ROWS))
        try:
            await self.bus.write(UPDATE, 1)
        except CameraTimeout:
            await self.bus.write(UPDATE, 1)
        await self.mirror.settle()
        lines = self.state[LINES] if self.state[PARTIAL] else ALL_LINES
        if self.state[ROWS] != lines:
            raise CameraRefused(f"The camera scans {self.state[ROWS]} lines after an update to {lines}.")
