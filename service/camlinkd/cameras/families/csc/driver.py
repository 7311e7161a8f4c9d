"""What a CSC camera needs around its writes."""

from dataclasses import dataclass

from camlinkd.cameras.control.driver import Driver
from camlinkd.cameras.families.csc.core import RATE, ROWS
from camlinkd.cameras.families.csc.cscx30bc3 import ALL_LINES, FIRST_LINE, LINES, PARTIAL, UPDATE
from camlinkd.cameras.model.planning import Plan
from camlinkd.cameras.model.registers import Register
from camlinkd.cameras.stored_state import Note
from camlinkd.errors import CameraBusy, CameraRefused


@dataclass
class _Scan(Note):
    stored_as = "csc_scan"

    staged: bool = False
    """The scan's registers have been written, but not yet put into effect. Nothing in the camera shows that."""


class CSCXDriver(Driver):
    """A CSCX30BC3 takes a new partial scan only at an update command, which this sends after each change."""

    @property
    def has_overrides(self) -> bool:
        return super().has_overrides or self.stored.note(_Scan).staged

    async def restore_overrides(self) -> None:
        await super().restore_overrides()
        await self._finish_scan()

    async def update_scan(self) -> None:
        self.cache.invalid.update((RATE, ROWS))
        await self.repeatable_command(UPDATE, 1)
        await self.cache.reread_invalid()
        if self.state[ROWS] != self.lines_wanted:
            raise CameraRefused(f"The camera scans {self.state[ROWS]} lines after an update to {self.lines_wanted}.")

    @property
    def lines_wanted(self) -> int:
        return self.state[LINES] if self.state[PARTIAL] else ALL_LINES

    async def write_setting(self, register: Register, value: int) -> None:
        self.stored.note(_Scan).staged |= register.address in (PARTIAL, FIRST_LINE, LINES)
        await super().write_setting(register, value)

    async def reach(self, plan: Plan) -> None:
        await super().reach(plan)
        await self._finish_scan(rows=plan.target[ROWS])

    async def _finish_scan(self, rows: int | None = None) -> None:
        scan = self.stored.note(_Scan)
        if (scan.staged and self.state[PARTIAL]) or rows not in (None, self.state[ROWS]):
            try:
                await self.update_scan()
            except CameraRefused as error:
                # An undo stages it again. Asking for ever would keep the camera offline.
                scan.staged = isinstance(error, CameraBusy)
                raise
        scan.staged = False
