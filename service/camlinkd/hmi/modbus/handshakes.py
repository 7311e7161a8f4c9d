"""The trigger and recipe handshakes of one camera. Each acts on a rising edge, so a bit that stays high acts once."""

import asyncio
from collections.abc import Mapping

from camlinkd.acquisition.triggers import Pulses
from camlinkd.errors import Busy, CamlinkError, NotFound, WrongState
from camlinkd.fleet.apply import ApplyRequest
from camlinkd.fleet.coordinator import apply_to_one
from camlinkd.fleet.fleet import Fleet
from camlinkd.hmi.modbus.config import Recipe
from camlinkd.hmi.modbus.tags import ERRORS
from camlinkd.runtime import procedures
from camlinkd.runtime.camera import Camera


def error_number(error: CamlinkError) -> int:
    return ERRORS.index(error.code if error.code in ERRORS else "internal_error")


class Handshakes:
    """One camera's coils, and the trigger or recipe that they started. `Units` sets them, and reads the `outputs`."""

    def __init__(self, fleet: Fleet, recipes: Mapping[str, Recipe]) -> None:
        self.coils = {"TriggerRequest": False, "RecipeExecute": False, "Clear": False}
        self.recipe = 0
        self.last_error = 0
        self._fleet = fleet
        self._recipes = recipes
        self._acknowledged = self._missed = self._completed = self._failed = False
        self._done_count = self._active_recipe = self._recipe_error = 0
        self._trigger_task: asyncio.Task[None] | None = None
        self._recipe_task: asyncio.Task[None] | None = None

    async def close(self) -> None:
        tasks = [task for task in (self._trigger_task, self._recipe_task) if task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def outputs(self, camera: Camera) -> dict[str, int]:
        executing = self.coils["RecipeExecute"]
        return {
            "TriggerReady": self._can_fire(camera) and not self.coils["TriggerRequest"],
            "TriggerAcknowledge": self._acknowledged,
            "TriggerDone": self._done_count % 2,
            "TriggerMissed": self._missed,
            "TriggerCount": self._done_count,
            "RecipeBusy": _running(self._recipe_task),
            "RecipeCompleted": self._completed and executing,
            "RecipeFailed": self._failed and executing,
            "RecipeActive": self._active_recipe,
            "RecipeError": self._recipe_error,
            "LastError": self.last_error,
        }

    def set_coils(self, camera: Camera, coils: Mapping[str, bool]) -> None:
        risen = {name for name, high in coils.items() if high and not self.coils[name]}
        self.coils.update(coils)
        self._acknowledged &= self.coils["TriggerRequest"]
        if "Clear" in risen:
            self.last_error, self._missed = 0, False
        # A recipe first, so that a trigger raised with it is missed rather than taken with the old settings.
        if "RecipeExecute" in risen:
            self._completed = self._failed = False
            if _running(self._recipe_task):
                self._fail_recipe(Busy("The last recipe is still being carried out."))
            else:
                self._recipe_task = asyncio.create_task(self._run_recipe(camera, self.recipe))
        if "TriggerRequest" in risen:
            self._acknowledged = self._can_fire(camera)
            self._missed = not self._acknowledged
            if self._acknowledged:
                self._trigger_task = asyncio.create_task(self._fire(camera))
            else:
                self.last_error = error_number(camera.why_no_trigger() or WrongState("It is not ready."))

    def _can_fire(self, camera: Camera) -> bool:
        return not (_running(self._trigger_task) or _running(self._recipe_task) or camera.why_no_trigger())

    async def _fire(self, camera: Camera) -> None:
        try:
            shot = await camera.trigger(Pulses())
            if camera.stream:
                await shot.frame()
        except CamlinkError as error:
            self._missed, self.last_error = True, error_number(error)
        else:
            self._done_count += 1

    async def _run_recipe(self, camera: Camera, number: int) -> None:
        try:
            await self._load_recipe(camera, number)
        except CamlinkError as error:
            self._fail_recipe(error)
        else:
            # A second execute that was refused meanwhile keeps its answer.
            self._completed, self._active_recipe = not self._failed, number
            self._recipe_error *= self._failed

    def _fail_recipe(self, error: CamlinkError) -> None:
        self._failed = True
        self.last_error = self._recipe_error = error_number(error)

    async def _load_recipe(self, camera: Camera, number: int) -> None:
        if not (recipe := self._recipes.get(str(number))):
            raise NotFound(f"There is no recipe {number} under [modbus.recipes].")
        if recipe.user_set is not None:
            await (await procedures.load_user_set(camera, recipe.user_set)).outcome()
        elif recipe.ffc_bank is not None:
            await (await procedures.load_bank(camera, str(recipe.ffc_bank))).outcome()
        else:
            await apply_to_one(self._fleet, camera, ApplyRequest(profile=recipe.profile))


def _running(task: "asyncio.Task[None] | None") -> bool:
    return task is not None and not task.done()
