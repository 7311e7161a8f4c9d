"""A change that selects an FFC bank and also loads it, as a profile must if the picture is to be the profile's."""

from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.capabilities import Unsupervised
from camlinkd.cameras.settings import Settings
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraError, CameraRefused, CamlinkError
from camlinkd.runtime.tracker import SettingsTracker

Banks = tuple[str | None, str]
"""The bank that is loaded, if that is known, and the one to load."""

FFC_TABLE = ("ffc gains", "ffc offsets", "ffc pixels")
"""The parts of the working table, as subjects of a warning."""
FFC_WARNING = "The working FFC table may be part changed. Load a bank, write the table, or calibrate dark and flat."


def banks_of(backend: CameraBackend, target: Settings, *, discard: bool) -> Banks | None:
    """None if there is no bank to load. Raises `UnsavedData`."""
    ffc = backend.flat_field
    if not (ffc and (wanted := ffc.bank_asked_for(target))) or wanted == (loaded := ffc.state().loaded_bank):
        return None
    ffc.check_saved(f"Loading bank {wanted}", discard=discard)
    return loaded, wanted


async def apply_and_load(
    tracker: SettingsTracker, backend: CameraBackend, stored: StoredState, target: Settings, bank: str | None
) -> None:
    """Inside an operation. With no `bank`, as in an undo to an unknown table, the target's selection is loaded."""
    before, ffc, intent = backend.settings, backend.require_flat_field(), stored.intent
    assert intent
    intent.subjects += (*FFC_TABLE, "ffc bank") if bank else FFC_TABLE
    intent.warning, intent.is_job = FFC_WARNING, True
    await tracker.apply(backend, target)
    tracker.picture_changes()
    try:
        await ffc.load(bank or ffc.selected_bank(target), Unsupervised(), discard=True)
    except CamlinkError as error:
        try:
            await backend.restore_overrides()
            await tracker.apply(backend, before)
        except CameraError:
            error.add("The bank may not have been loaded, and the settings could not be put back.", undone=False)
        else:
            error.add("Its settings are as they were.", undone=isinstance(error, CameraRefused))
        raise
    if bank is None:
        # Said under another subject, since the success of this operation ends the warnings about the table.
        stored.warn(
            "A change was undone, but which FFC table the camera had before it is not known. Bank "
            f"{ffc.selected_bank(target)} was loaded in its place. Check the picture, or load the right bank.",
            ["ffc bank"],
        )
