"""Taking a camera from its present state to a plan's, one legal write at a time."""

from collections.abc import Awaitable, Callable

from camlinkd.cameras.control.register_cache import RegisterCache
from camlinkd.cameras.model.ordering import count_range, next_writes
from camlinkd.cameras.model.planning import Plan
from camlinkd.cameras.model.registers import Register, State
from camlinkd.errors import CameraRefused


class WriteSequencer:
    """Orders the writes of one change for a `Driver`, which sends each through `write`."""

    def __init__(self, cache: RegisterCache, write: Callable[[Register, int], Awaitable[None]]) -> None:
        self._cache = cache
        self._model = cache.model
        self._write = write

    async def reach(self, plan: Plan) -> None:
        settable = self._model.settable
        firm = {r.address: plan.target[r.address] for r in settable if not r.camera_adjusted or r.address in plan.asked}
        await self._converge(firm)
        carried = {moved for r in settable if r.camera_adjusted and r.address in plan.asked for moved in r.moves}
        for register in settable:
            if register.address not in firm and register.address not in carried:
                await self._put_back(register, plan.target[register.address])

    async def _converge(self, goal: State) -> None:
        """Each step is chosen from what the camera really holds, since a write may move more than the manual says."""
        for _ in range(3 * len(goal)):
            writes = next_writes(self._model, self._cache.state, goal)
            if self._cache.invalid and (not writes or any(r.address in self._cache.invalid for r, _ in writes)):
                await self._cache.reread_invalid()
            elif not writes:
                break
            else:
                for register, value in writes:
                    await self._write(register, value)
                    if register.camera_adjusted:
                        goal[register.address] = self._cache.state[register.address]
        if missed := [
            self._model.registers[address].name for address in goal if goal[address] != self._cache.state[address]
        ]:
            raise CameraRefused(f"With the other settings, the camera's own limits do not allow this {missed[0]}.")

    async def _put_back(self, register: Register, value: int) -> None:
        """Undo what the states on the way did to a register that was not asked for, as far as the camera lets us."""
        if self._cache.state[register.address] == value:
            return
        if limits := count_range(self._model, self._cache.state, register):
            value = min(max(value, limits[0]), limits[1])
        if self._cache.state[register.address] != value:
            await self._write(register, value)
            await self._cache.reread_invalid()
