"""Dealing with what an interrupted operation has left in a camera, at the next connection to that camera."""

from dataclasses import dataclass

from camlinkd.cameras.driver import Driver
from camlinkd.cameras.memory import Intent, Memory
from camlinkd.cameras.planning import Plan
from camlinkd.errors import CameraBusy, CameraRefused, CameraTimeout, CamlinkError, WrongState
from camlinkd.runtime.audit import Moves


@dataclass(frozen=True)
class Recovery:
    """For the audit trail."""

    put_back: Moves
    interrupted: str | None
    """The action, if one was under way."""
    left: CamlinkError | None
    """What could not be put back."""


async def recover(driver: Driver) -> Recovery:
    """Undo a change that is half made, restore what was overridden, and warn of the rest.

    If the camera stops answering meanwhile, this raises, and the next connection tries again.
    """
    memory, intent, found = driver.memory, driver.memory.intent, driver.model.values(driver.state)
    settings_stand = not intent or await _undo(driver, intent)
    await driver.repay()
    warning = None
    if intent and intent.has_written:
        warning = _warn(memory, intent, "was cut short when the service stopped", settings_stand=settings_stand)
    elif not intent:
        driver.check_notes()
    memory.intent = None
    values, features = driver.model.values(driver.state), driver.model.by_name
    moves = {
        name: (found[name], value)
        for name, value in values.items()
        if value != found[name] and (features[name].writable or name == "AcquisitionActive")
    }
    interrupted = intent.action if intent and intent.has_written else None
    return Recovery(moves, interrupted, WrongState(warning) if warning else None)


def end_operation(memory: Memory, error: CamlinkError | None) -> None:
    """Close the intent of an operation that has run to its end, well or badly."""
    intent, memory.intent = memory.intent, None
    if intent is None:
        return
    if error is None:
        memory.rewritten(intent.subjects)
        return
    undone = error.extra.get("undone")
    # A command that was refused did nothing. One that met silence may have acted.
    may_have_acted = isinstance(error, CameraTimeout) or error.code == "camera_offline"
    if intent.has_written and (undone is False or (undone is None and may_have_acted and intent.doubt)):
        _warn(memory, intent, "failed part of the way", settings_stand=bool(intent.doubt))


async def _undo(driver: Driver, intent: Intent) -> bool:
    """Whether the settings are now wholly as before the operation, or as after it."""
    model, state = driver.model, driver.state
    before = {address: value for address, value in intent.before.items() if address in state}
    is_complete = all(state.get(address) == value for address, value in intent.target.items())
    if (is_complete and not intent.is_job) or all(state[address] == before[address] for address in before):
        return True
    ours = {*intent.target, *driver.memory.owed}
    ours.update(
        moved for address in intent.target if address in model.registers for moved in model.registers[address].moves
    )
    others = (r.address for r in model.settable if r.address not in ours and not r.floats and r.park is None)
    if any(before.get(address, state[address]) != state[address] for address in others):
        # It has lost power since, or another program has set it. Old values would be no undo.
        return False
    # An override that was made after the change would otherwise bring the changed value back.
    driver.keep(*intent.target)
    try:
        await driver.apply(Plan(state | before))
    except CameraBusy:
        raise
    except CameraRefused:
        return False
    return True


def _warn(memory: Memory, intent: Intent, how: str, *, settings_stand: bool) -> str | None:
    doubts = [intent.doubt] if intent.doubt else []
    if not settings_stand:
        named = "" if intent.is_job else ", ".join(intent.subjects[:8]) + ", and more" * (len(intent.subjects) > 8)
        doubts.append(
            f"The settings may be part changed{f' ({named})' if named else ''}. Check them, or set them again."
        )
    if not doubts:
        return None
    text = " ".join([f"The operation {intent.action}, by {intent.who}, {how}.", *doubts])
    memory.doubt(text, intent.subjects or ["settings"])
    return text
