"""Dealing with what an interrupted operation has left in a camera, at the next connection to that camera."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from camlinkd.cameras.control.driver import Driver
from camlinkd.cameras.model.planning import Plan
from camlinkd.cameras.stored_state import Intent, StoredState
from camlinkd.errors import CameraBusy, CameraRefused, CameraTimeout, CamlinkError, WrongState


@dataclass(frozen=True)
class Recovery:
    """What a connection found and mended, for the audit trail."""

    put_back: Mapping[str, tuple[object, object]]
    """The features that were put back, each with the value found and the one restored."""
    interrupted: str | None
    """The action, if one was under way."""
    left: CamlinkError | None
    """What could not be put back."""


async def recover(driver: Driver, check_notes: Callable[[], None]) -> Recovery:
    """Undo a change that is half made, restore what was overridden, and warn of the rest.

    If the camera stops answering meanwhile, this raises, and the next connection tries again.
    """
    stored, intent, found = driver.stored, driver.stored.intent, driver.model.values(driver.state)
    settings_stand = not intent or await _undo(driver, intent)
    await driver.restore_overrides()
    warning = None
    if intent and intent.has_written:
        warning = _warn(stored, intent, "was cut short when the service stopped", settings_stand=settings_stand)
    elif not intent:
        check_notes()
    stored.intent = None
    values, features = driver.model.values(driver.state), driver.model.by_name
    moves = {
        name: (found[name], value)
        for name, value in values.items()
        if value != found[name] and (features[name].writable or name == "AcquisitionActive")
    }
    interrupted = intent.action if intent and intent.has_written else None
    return Recovery(moves, interrupted, WrongState(warning) if warning else None)


def end_operation(stored: StoredState, error: CamlinkError | None) -> None:
    """Close the intent of an operation that has run to its end, well or badly."""
    intent, stored.intent = stored.intent, None
    if intent is None:
        return
    if error is None:
        stored.end_warnings(intent.subjects)
        return
    undone = error.extra.get("undone")
    # A command that was refused did nothing. One that met silence may have acted.
    may_have_acted = isinstance(error, CameraTimeout) or error.code == "camera_offline"
    if intent.has_written and (undone is False or (undone is None and may_have_acted and intent.warning)):
        _warn(stored, intent, "failed part of the way", settings_stand=bool(intent.warning))


async def _undo(driver: Driver, intent: Intent) -> bool:
    """Whether the settings are now wholly as before the operation, or as after it."""
    model, state = driver.model, driver.state
    before = {address: value for address, value in intent.before.items() if address in state}
    is_complete = all(state.get(address) == value for address, value in intent.target.items())
    if (is_complete and not intent.is_job) or all(state[address] == before[address] for address in before):
        return True
    ours = {*intent.target, *driver.stored.overridden_registers}
    ours.update(
        moved for address in intent.target if address in model.registers for moved in model.registers[address].moves
    )
    others = (r.address for r in model.settable if r.address not in ours and not r.camera_adjusted and r.park is None)
    if any(before.get(address, state[address]) != state[address] for address in others):
        # It has lost power since, or another program has set it. Old values would be no undo.
        return False
    # An override that was made after the change would otherwise bring the changed value back.
    driver.overrides.keep(*intent.target)
    try:
        await driver.apply(Plan(state | before))
    except CameraBusy:
        raise
    except CameraRefused:
        return False
    return True


def _warn(stored: StoredState, intent: Intent, how: str, *, settings_stand: bool) -> str | None:
    sentences = [intent.warning] if intent.warning else []
    if not settings_stand:
        named = "" if intent.is_job else ", ".join(intent.subjects[:8]) + ", and more" * (len(intent.subjects) > 8)
        sentences.append(
            f"The settings may be part changed{f' ({named})' if named else ''}. Check them, or set them again."
        )
    if not sentences:
        return None
    text = " ".join([f"The operation {intent.action}, by {intent.who}, {how}.", *sentences])
    stored.warn(text, intent.subjects or ["settings"])
    return text
