"""What can be called on a camera."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from camlinkd.acquisition.triggers import Pulses
from camlinkd.fleet.apply import ApplyRequest
from camlinkd.fleet.coordinator import apply_to_one
from camlinkd.fleet.fleet import Fleet
from camlinkd.runtime import procedures
from camlinkd.runtime.camera import Camera
from camlinkd.store.tokens import Role


@dataclass(frozen=True)
class Argument:
    name: str
    type: type[int | str]
    doc: str

    @property
    def is_optional(self) -> bool:
        return self.type is bool


@dataclass(frozen=True)
class Method:
    run: Callable[..., Awaitable[None]]
    role: Role
    capability: str | None
    doc: str
    arguments: tuple[Argument, ...] = ()


async def _trigger(_: Fleet, camera: Camera) -> None:
    shot = await camera.trigger(Pulses())
    if camera.stream and camera.stream.geometry:
        await shot.frame()


async def _load_user_set(_: Fleet, camera: Camera, number: int, discard: bool = False) -> None:
    await (await procedures.load_user_set(camera, number, discard=discard)).outcome()


async def _save_user_set(_: Fleet, camera: Camera, number: int, startup: bool = False) -> None:
    await (await procedures.save_user_set(camera, number, startup=startup)).outcome()


async def _load_bank(_: Fleet, camera: Camera, bank: str, discard: bool = False) -> None:
    await (await procedures.load_bank(camera, bank, discard=discard)).outcome()


async def _save_bank(_: Fleet, camera: Camera, bank: str) -> None:
    await (await procedures.save_bank(camera, bank)).outcome()


async def _apply_profile(fleet: Fleet, camera: Camera, name: str, discard: bool = False) -> None:
    await apply_to_one(fleet, camera, ApplyRequest(profile=name, discard=discard))


_NUMBER = Argument("Number", int, "0 is the factory's.")
_BANK = Argument("Bank", str, "factory, user, or 0 to 7.")
_NAME = Argument("Name", str, "A stored profile.")
_DISCARD = Argument("Discard", bool, "Go ahead even if an unsaved FFC table is lost.")
_STARTUP = Argument("Startup", bool, "Also start with this set.")

METHODS = {
    "Trigger": Method(_trigger, "operator", None, "Fire once, and wait for the frame if there is a grabber."),
    "LoadUserSet": Method(_load_user_set, "operator", "user_sets", "Load a user set.", (_NUMBER, _DISCARD)),
    "SaveUserSet": Method(_save_user_set, "admin", "user_sets", "Write the settings to flash.", (_NUMBER, _STARTUP)),
    "LoadFFCBank": Method(_load_bank, "operator", "ffc", "Load a flat-field table.", (_BANK, _DISCARD)),
    "SaveFFCBank": Method(_save_bank, "admin", "ffc", "Write the flat-field table to flash.", (_BANK,)),
    "ApplyProfile": Method(_apply_profile, "operator", None, "Apply and assign a profile.", (_NAME, _DISCARD)),
}
