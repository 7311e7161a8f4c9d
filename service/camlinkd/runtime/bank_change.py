"""A change that selects an FFC bank and also loads it, as a profile must if the picture is to be the profile's."""

from camlinkd.cameras.driver import Driver
from camlinkd.cameras.planning import Plan
from camlinkd.cameras.procedures import Unsupervised
from camlinkd.errors import CameraError, CameraRefused, CamlinkError
from camlinkd.runtime.live import LiveCamera

FFC_TABLE = ("ffc gains", "ffc offsets", "ffc pixels")
"""The parts of the working table, as subjects of a warning."""
FFC_DOUBT = "The working FFC table may be part changed. Load a bank, write the table, or calibrate dark and flat."


def banks_of(driver: Driver, plan: Plan, *, discard: bool) -> tuple[str | None, str] | None:
    """The loaded bank and the one to load, or None if there is none to load. Raises `UnsavedData`."""
    if not (ffc := driver.flat_field) or (wanted := ffc.bank_asked_for(plan)) in (
        None,
        loaded := ffc.state().loaded_bank,
    ):
        return None
    ffc.check_saved(f"Loading bank {wanted}", discard=discard)
    return loaded, str(wanted)


async def apply_and_load(camera: LiveCamera, driver: Driver, plan: Plan, bank: str | None) -> None:
    """Inside an operation. With no `bank`, as in an undo to an unknown table, the plan's selection is loaded."""
    before, ffc, intent = Plan(dict(driver.state)), driver.flat_field, driver.memory.intent
    assert ffc
    assert intent
    intent.subjects += (*FFC_TABLE, "ffc bank") if bank else FFC_TABLE
    intent.doubt, intent.is_job = FFC_DOUBT, True
    await camera.apply(driver, plan)
    camera.picture_changes()
    try:
        with driver.procedure():
            await ffc.load(bank or ffc.selected_bank(plan.target), Unsupervised(), discard=True)
    except CamlinkError as error:
        try:
            await driver.repay()
            await camera.apply(driver, before)
        except CameraError:
            error.add("The bank may not have been loaded, and the settings could not be put back.", undone=False)
        else:
            error.add("Its settings are as they were.", undone=isinstance(error, CameraRefused))
        raise
    if bank is None:
        # Said under another subject, since the success of this operation ends the warnings about the table.
        driver.memory.doubt(
            "A change was undone, but which FFC table the camera had before it is not known. Bank "
            f"{ffc.selected_bank(plan.target)} was loaded in its place. Check the picture, or load the right bank.",
            ["ffc bank"],
        )
